"""What sound files hold besides samples: RIFF and AIFF chunks, FLAC's blocks, and ID3 tags."""

import re
import struct
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import IO

from csrecover.doubts import doubt
from csrecover.files.picture import Sound

Chunk = tuple[bytes, bytes]

# These describe the samples or are padding, so they are written anew or not at all.
_NOT_CARRIED = {
    b"fmt ", b"data", b"fact", b"ds64", b"PEAK", b"levl", b"MD5 ", b"JUNK", b"PAD ",
    b"COMM", b"SSND", b"FVER", b"FLLR",
}  # fmt: skip
# Bytes. Chunks stay in memory, and travel to each worker.
_LARGEST_CHUNK = 2**25
# The types of FLAC's metadata blocks (RFC 9639, section 8.1), as the names of chunks.
_STREAM_INFO = b"\0"
_PADDING = b"\1"
_SEEK_TABLE = b"\3"
_COMMENTS = b"\4"
_CUE_SHEET = b"\5"
_CHANNEL_MASK = b"WAVEFORMATEXTENSIBLE_CHANNEL_MASK="
_COUNTING_SAMPLES = {b"cue ", b"smpl", b"bext", b"MARK", b"INST", _CUE_SHEET}
_AIFF_TEXT = {b"NAME", b"AUTH", b"(c) ", b"ANNO"}
# libsndfile's names for tags, and those of a WAV file's INFO list.
_INFO_NAMES = {
    "title": b"INAM", "artist": b"IART", "album": b"IPRD", "date": b"ICRD", "genre": b"IGNR",
    "comment": b"ICMT", "copyright": b"ICOP", "software": b"ISFT", "tracknumber": b"ITRK",
}  # fmt: skip


def packed(chunks: Sequence[Chunk], order: str = "<") -> bytes:
    """As RIFF stores them or, in the byte `order` ">", as AIFF does."""
    return b"".join(
        struct.pack(f"{order}4sI", name, len(body)) + body + b"\0" * (len(body) % 2)
        for name, body in chunks
    )


def kept_chunk(file: IO[bytes], name: bytes, size: int) -> list[Chunk]:
    """The chunk whose body comes next in the file, if a result should carry it."""
    if name in _NOT_CARRIED:
        return []
    if size > _LARGEST_CHUNK:
        doubt(f"a chunk of {size / 1e6:.0f} MB besides the sound is left out of the result")
        return []
    return [(name, file.read(size))]


def aiff_chunks(file: IO[bytes]) -> tuple[list[Chunk], int]:
    """Those to be carried over, and the number of frames that the file states."""
    chunks, frames, place, end = [], 0, 12, file.seek(0, 2)
    while file.seek(place) + 8 <= end:
        name, size = struct.unpack(">4sI", file.read(8))
        if place + 8 + size > end or not is_chunk_name(name):
            break
        if name == b"COMM":
            frames = struct.unpack(">2xI", file.read(6))[0]
        chunks += kept_chunk(file, name, size)
        place += 8 + size + size % 2
    return chunks, frames


def is_chunk_name(name: bytes) -> bool:
    return bool(re.fullmatch(rb"[!-~][ -~]{3}", name))


def id3_tag(file: IO[bytes]) -> bytes:
    """The one that the file starts with, if any. The file is left just after it."""
    file.seek(0)
    head = file.read(10)
    size = sum(byte << 7 * place for place, byte in enumerate(head[:5:-1]))
    file.seek(0)
    return file.read(10 + size) if head.startswith(b"ID3") else b""


def flac_blocks(file: IO[bytes]) -> list[Chunk]:
    """Those to be carried over. The file is left at the first frame of sound."""
    id3_tag(file)
    file.seek(len(b"fLaC"), 1)
    blocks, is_last = [], False
    while not is_last:
        (word,) = struct.unpack(">I", file.read(4))
        is_last, kind = word >> 31, bytes([word >> 24 & 0x7F])
        blocks.append((kind, file.read(word & 0xFFFFFF)))
    return [block for block in blocks if block[0] not in (_STREAM_INFO, _PADDING, _SEEK_TABLE)]


def replace_flac_blocks(file: IO[bytes], blocks: Sequence[Chunk]) -> None:
    """Overwrite those after the stream's own, which must take at least `flac_room` bytes."""
    flac_blocks(file)
    # "fLaC", and the stream's block of 34 bytes with its header.
    start = 4 + 4 + 34
    spare = file.tell() - start - flac_room(blocks)
    file.seek(start)
    for kind, body in blocks:
        file.write(kind + len(body).to_bytes(3) + body)
    file.write(bytes([0x80 | _PADDING[0]]) + spare.to_bytes(3) + bytes(spare))


def flac_room(blocks: Sequence[Chunk]) -> int:
    """The bytes that they take, with a header for each and one for the padding after them."""
    return sum(4 + len(body) for _, body in blocks) + 4


def _comments(blocks: Sequence[Chunk]) -> Iterator[bytes]:
    """Each NAME=value of a FLAC file. They follow the encoder's name and their own count."""
    body = dict(blocks).get(_COMMENTS, b"")
    place = 8 + int.from_bytes(body[:4], "little")
    while place + 4 <= len(body):
        size = int.from_bytes(body[place : place + 4], "little")
        yield body[place + 4 : place + 4 + size]
        place += 4 + size


def flac_speakers(blocks: Sequence[Chunk]) -> int | None:
    """The mask of where the channels go, if it is not the usual (RFC 9639, section 8.6.2)."""
    masks = (
        re.fullmatch(_CHANNEL_MASK + b"0X([0-9A-F]+)", one.upper()) for one in _comments(blocks)
    )
    return next((int(mask[1], 16) for mask in masks if mask), None)


def moved_to(container: str, sound: Sound, channels: int, enlarged: int) -> Sound:
    """With the chunks that a file of this container should carry. Warns of what it cannot."""
    if sound.container == container:
        kept = [
            chunk for chunk in sound.chunks if enlarged == 1 or chunk[0] not in _COUNTING_SAMPLES
        ]
        if len(kept) < len(sound.chunks):
            doubt("cue points, loops and time codes count samples, so the new rate leaves them out")
        # The chunks of a FLAC or an AIFF file hold its tags already.
        chunks, tags = kept, sound.tags if container == "WAV" else ()
    else:
        if lost := _lost_in(container, sound, channels):
            suffix = sound.container.lower()
            doubt(f"{container} leaves out the input's {lost}; write .{suffix} to keep them")
        chunks, tags = [], sound.tags
    if container == "WAV" and (info := _info_list(tags)):
        chunks, tags = [*chunks, (b"LIST", info)], ()
    if container == "FLAC" and not chunks:
        chunks, tags = [(_COMMENTS, _comment_block(tags, sound.speakers))], ()
    return replace(sound, container=container, chunks=tuple(chunks), tags=tags)


def _lost_in(container: str, sound: Sound, channels: int) -> str | None:
    if sound.is_ambisonic:
        return "marks of ambisonic B-format"
    if container == "AIFF" and sound.speakers and channels > 2:
        return "places of the speakers"
    others = [name for name, _ in sound.chunks if name not in (_COMMENTS, *_AIFF_TEXT)]
    comments = len(list(_comments(sound.chunks))) - (sound.speakers is not None)
    holds = {"WAV": _INFO_NAMES, "AIFF": ("title", "artist", "comment", "copyright", "software")}
    tags = [name for name, _ in sound.tags if container == "FLAC" or name in holds[container]]
    if others or max(comments, len(sound.tags)) > len(tags):
        return "notes, pictures, cue points or less common tags"
    return None


def _info_list(tags: Sequence[tuple[str, str]]) -> bytes:
    known = [
        (_INFO_NAMES[name], text.encode() + b"\0") for name, text in tags if name in _INFO_NAMES
    ]
    return b"INFO" + packed(known) if known else b""


def _comment_block(tags: Sequence[tuple[str, str]], speakers: int | None) -> bytes:
    comments = [f"{name.upper()}={text}".encode() for name, text in tags]
    comments += [] if speakers is None else [_CHANNEL_MASK + b"0x%04X" % speakers]
    counted = b"".join(struct.pack("<I", len(one)) + one for one in comments)
    return struct.pack("<II", 0, len(comments)) + counted
