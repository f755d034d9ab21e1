"""Files as data addresses, so that a page needs nothing beside it."""

import base64
import io
from typing import Any

from PIL import Image


def address(media_type: str, content: bytes) -> str:
    return f"data:{media_type};base64,{base64.b64encode(content).decode()}"


def picture_address(image: Image.Image, kind: str, **options: Any) -> str:
    stored = io.BytesIO()
    image.save(stored, kind, **options)
    return address(f"image/{kind}", stored.getvalue())
