"""The photographs of phones, through pi-heif or pillow-heif, which share one interface."""

import numpy as np

from csrecover.doubts import doubt
from csrecover.files.formats import Source
from csrecover.files.guards import check_size
from csrecover.files.photos.exif import split_exif
from csrecover.files.picture import Metadata, Picture

try:
    import pi_heif as heif
except ImportError:
    import pillow_heif as heif

# Codes of ITU-T H.273 that mean sRGB, or leave it to be assumed.
_USUAL_PRIMARIES, _USUAL_CURVES = (1, 2), (1, 2, 6, 13)


def read_heic(source: Source) -> list[Picture]:
    """The main image, upright. Ten or twelve bits are widened to sixteen."""
    images = heif.open_heif(source.path, convert_hdr_to_8bit=False)
    image = images[images.primary_index]
    (width, height), info = image.size, image.info
    bands = image.mode.partition(";")[0]
    itemsize = 2 if info["bit_depth"] > 8 else 1
    check_size(source.path, (height, width, len(bands)), itemsize, source.size_limit)
    if len(images) > 1:
        doubt(f"{source.path} holds {len(images)} images, and only the main one was read")
    data = np.array(image)
    metadata = Metadata(
        colour="rgb" if len(bands) >= 3 else "grey",
        alpha=(len(bands) - 1,) if image.has_alpha else (),
        premultiplied=image.premultiplied_alpha,
        icc=info.get("icc_profile") or None,
        # The decoder has turned the picture already, and EXIF only repeats how.
        exif=split_exif(info.get("exif"))[0],
        png_chunks=_colour_space(info.get("nclx_profile")),
    )
    return [Picture(data, "YXS"[: data.ndim], metadata)]


def _colour_space(codes: dict[str, int] | None) -> tuple[tuple[bytes, bytes], ...]:
    """A colour space that is given by numbers, which PNG states in the same way."""
    if not codes:
        return ()
    primaries, curve = codes["color_primaries"], codes["transfer_characteristics"]
    if primaries in _USUAL_PRIMARIES and curve in _USUAL_CURVES:
        return ()
    return ((b"cICP", bytes([primaries, curve, 0, 1])),)
