"""Find the ECG among a file's channels, or the leads that the user named."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from replay.readers.common.units import parse_unit
from replay.source import Block
from streamer.errors import InputError
from streamer.text import printable

STANDARD_LEADS = ("i", "ii", "iii", "avr", "avl", "avf", "v1", "v2", "v3", "v4", "v5", "v6")

_ECG_WORD = re.compile(r"(?<![a-z])e[ck]g|e[ck]g(?![a-z])|ele[ck]tro[ck]ardio|экг|心电|心電|심전도")
_LEAD_NAME = re.compile(
    r"(?:(?:lead|ableitung|d[ée]rivation|derivaci[óo]n|mod) ?)?"
    r"(?:(?:ml|d)?i{1,3}|av[rlf]|m?v[1-9]r?|v[xyz]?|mcl\d?|ml\d|c[cms]\d|[ae] s|a i|l[al] [lr]a)"
    r"|lead ?\d+"
)
# What was worked out from an ECG, or says something about it: "ECG rate" is no lead.
_DERIVED = re.compile(
    r"(?<![a-z])(?:hrv?|rri?|ibi|bpm|rate|heartrate|pulse?|peaks?|rpeaks?|beats?|quality|status"
    r"|markers?|events?|labels?|annotations?|triggers?|flags?|class|off|onsets|offsets|phase"
    r"|imp|impedance|contact|battery|time|timestamp|counter|index)(?![a-z])"
)
_OTHER_SENSOR = re.compile(
    r"(?<![a-z])(?:e[eomg]g|[hv]eog|eda|gsr|ppg|bvp|pleth\w*|s[ap]o2|resp\w*|pzt|rip|\w*flow"
    r"|thor\w*|abd\w*|nasal|snor\w*|chin|leg|temp\w*|acc\w*|gyr\w*|mag\w*|lux|light|sound|mic"
    r"|pos|position|pressure|[aci]?bp|nibp|art|pap|cvp|icp|co2|etco2|pcg|scg|loc|roc)(?![a-z])"
    r"|^(?:fp|af|f|fc|ft|c|cp|tp|t|p|po|o)(?:z|\d{1,2})(?: |$)"
)
_OTHER_UNIT = re.compile(r"%|bpm|mmhg|cmh2o|deg ?c|°c|[uµμ]s|m?s|m?g|k?ohms?|l/min|m/s.*|hz")
_LISTED_AT_MOST = 24


@dataclass(frozen=True)
class Channel:
    name: str
    unit: str = ""
    kind: str = ""
    """The sensor's type, where the file gives one apart from the name."""
    is_signal: bool = True
    """False for a time, an index, a counter or text, none of which is ever taken unasked."""


def choose_leads(
    channels: Sequence[Channel],
    wanted: Sequence[str],
    notes: list[str],
    peek: Callable[[int], Block] | None = None,
) -> list[int]:
    """Indices of the `wanted` channels or, if none is named, of the ECG.

    Where no name tells, `peek(index)` gives a channel's first samples to judge by. Without
    `peek`, every channel that may be an ECG is taken.
    """
    if wanted:
        return list(dict.fromkeys(_find(name, channels) for name in wanted))
    chosen = _named_ecg(channels) or _unnamed_ecg(channels, notes, peek)
    standard = [index for index in chosen if _words(channels[index].name) in STANDARD_LEADS]
    if len(standard) == len(STANDARD_LEADS):
        chosen = standard
    others = [c.name for i, c in enumerate(channels) if c.is_signal and i not in chosen]
    if others:
        notes.append(f"left out {listing(others)} (choose with --leads)")
    return chosen


def is_ecg(channel: Channel) -> bool:
    """Whether the channel's name or type says that it is an ECG."""
    name, kind = _words(channel.name), _words(channel.kind)
    if not channel.is_signal or _DERIVED.search(name) or _has_other_unit(channel):
        return False
    if _ECG_WORD.search(name) or _LEAD_NAME.fullmatch(name):
        return True
    return bool(_ECG_WORD.search(kind)) and not _OTHER_SENSOR.search(name)


def has_leads(channels: Sequence[Channel], wanted: Sequence[str]) -> bool:
    return all(len(_matches(name, channels)) == 1 for name in wanted)


def listing(names: Sequence[str]) -> str:
    """Names for a message: harmless, and not too many."""
    shown = ", ".join(printable(name, 60) for name in names[:_LISTED_AT_MOST])
    more = len(names) - _LISTED_AT_MOST
    return f"{shown} and {more} more" if more > 0 else shown


def _named_ecg(channels: Sequence[Channel]) -> list[int]:
    return [index for index, channel in enumerate(channels) if is_ecg(channel)]


def _unnamed_ecg(
    channels: Sequence[Channel], notes: list[str], peek: Callable[[int], Block] | None
) -> list[int]:
    signals = [index for index, channel in enumerate(channels) if channel.is_signal]
    possible = [index for index in signals if _may_be_ecg(channels[index])]
    if possible and (peek is None or len(signals) == 1):
        return possible
    # A lone column's name may be no more than a title, so its shape has the last word.
    judged = signals if len(signals) == 1 else possible
    spiky = [index for index in judged if peek and _has_spikes(peek(index))]
    if not spiky:
        cause = "cannot tell which is the ECG" if possible else "no ECG"
        raise InputError(f"{cause} among {_menu(channels)}; name it with --leads")
    notes.append("no channel is named ECG, so the leads were chosen by their shape")
    return spiky


def _may_be_ecg(channel: Channel) -> bool:
    text = _words(channel.name)
    return not (_DERIVED.search(text) or _OTHER_SENSOR.search(text) or _has_other_unit(channel))


def _has_other_unit(channel: Channel) -> bool:
    unit = channel.unit.strip().lower()
    return parse_unit(unit) is None and bool(_OTHER_UNIT.fullmatch(unit))


def _has_spikes(values: Block) -> bool:
    """QRS complexes are brief, steep and frequent; noise, waves and markers are not all three."""
    values = values[np.isfinite(values)].astype(float)
    if len(np.unique(values)) < 16:
        return False
    # Slopes over several spans, since the rate may be unknown and noise hides the shortest.
    for lag in (1, 4, 12):
        slopes = values[lag:] - values[:-lag]
        steepest_fall, low, high, steepest_rise = np.percentile(slopes, [0.5, 20, 80, 99.5])
        if min(steepest_rise, -steepest_fall) > 3.5 * (high - low) > 0:
            return True
    return False


def _find(wanted: str, channels: Sequence[Channel]) -> int:
    matches = _matches(wanted, channels)
    if len(matches) != 1:
        cause = f"lead {wanted!r} fits several" if matches else f"unknown lead {wanted!r}"
        raise InputError(f"{cause}; give --leads from {_menu(channels)}")
    return matches[0]


def _matches(wanted: str, channels: Sequence[Channel]) -> list[int]:
    """By exact name, then in any case or with the unit, then by number, then by a word in it."""
    names = [channel.name for channel in channels]
    if wanted in names:
        return [names.index(wanted)]
    key = _words(wanted)
    for index, channel in enumerate(channels):
        if key and key in (_words(channel.name), _words(f"{channel.name} {channel.unit}")):
            return [index]
    if wanted.lstrip("-").isdecimal():
        return [index for index in range(len(channels)) if str(index) == wanted]
    return [i for i, name in enumerate(names) if key and f" {key} " in f" {_words(name)} "]


def _menu(channels: Sequence[Channel]) -> str:
    return listing([f"{channel.name} ({index})" for index, channel in enumerate(channels)])


def _words(text: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", text.casefold()))
