"""What an entry is called: its paper, its species and its file."""

import hashlib
import re
from collections import Counter
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import replace

from ...ecology.errors import InputError
from .entries import Metadata
from .tables import Record

_WINDOWS_DEVICES = re.compile(r"con|prn|aux|nul|com\d|lpt\d", re.IGNORECASE)


def read_metadata(records: Mapping[str, list[Record]]) -> dict[str, Metadata]:
    """Each id's metadata. Two papers with one short name become 2013a and 2013b."""
    found = {ipm_id: _metadata(rows[0] if rows else Record("", {})) for ipm_id, rows in records.items()}
    sources: dict[str, list[tuple[str, str]]] = {}
    for metadata in found.values():
        known = sources.setdefault(metadata.paper, [])
        if _source(metadata) not in known:
            known.append(_source(metadata))
    for ipm_id, metadata in found.items():
        if len(known := sources[metadata.paper]) > 1:
            place = known.index(_source(metadata))
            suffix = chr(ord("a") + place) if place < 26 else f" ({place + 1})"
            found[ipm_id] = replace(metadata, paper=metadata.paper + suffix)
    return found


def _source(metadata: Metadata) -> tuple[str, str]:
    return metadata.authors, metadata.doi or metadata.citation


def _metadata(record: Record) -> Metadata:
    authors = [name.strip() for name in record["authors"].split(";") if name.strip()] or ["Unknown authors"]
    short = f"{authors[0]} et al." if len(authors) > 2 else " & ".join(authors)
    periodicity = 1.0
    with suppress(InputError):  # a bad one is refused with its entry
        periodicity = record.number("periodicity")
    corrected = record["eviction_used"].upper() not in ("FALSE", "F")
    return Metadata(
        species=(record["species_accepted"] or record["species_author"]).replace("_", " "),
        paper=f"{short} {record['pub_year']}".strip(),
        authors=record["authors"],
        year=record["pub_year"],
        citation=record["apa_citation"],
        doi=record["doi"],
        kingdom=record["kingdom"],
        organism_type=record["organism_type"],
        treatment=record["treatment"],
        remark=record["remark"],
        evict_type=record["evict_type"] if corrected else "",
        periodicity=periodicity,
        has_dd=record["has_dd"].upper() in ("TRUE", "T"),
    )


def file_stems(ids: Collection[str]) -> dict[str, str]:
    """A file's name for each id, safe on every system, and distinct even where letter case is ignored."""
    folded = Counter(ipm_id.casefold() for ipm_id in ids)
    stems = {}
    for ipm_id in ids:
        stem = re.sub(r"[^A-Za-z0-9_-]", "_", ipm_id)[:40].lstrip("_-")
        if stem != ipm_id or folded[ipm_id.casefold()] > 1 or _WINDOWS_DEVICES.fullmatch(stem):
            stem = f"{stem or 'model'}_{hashlib.sha256(ipm_id.encode(errors='replace')).hexdigest()[:8]}"
        stems[ipm_id] = stem
    return stems
