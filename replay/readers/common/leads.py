"""Find the ECG among a file's channels, or the leads that the user named."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from replay.readers.common.shape import shaped_like_ecg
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
    r"|imp|impedance|contact|battery|time|timestamp|counter|index|r r|edr|resp)(?![a-z])"
)
_OTHER_SENSOR = re.compile(
    r"(?<![a-z])(?:[sf]?e[eomg]g|[hv]eog|eog[hvlr]|meg|eda|gsr|sc[lr]|skin|skt|ppg|ppu|bvp|pleth\w*"
    r"|photopleth\w*|pulse?|s[ap]o2|oxi\w*|resp\w*|rsp|breath\w*|atem\w*|atmung|pzt|rip|\w*flow"
    r"|thor\w*|abd\w*|nasal|snor\w*|chin|leg|muscle|corr?ugator|zygomatic\w*|orbicularis|eye"
    r"|ele[ck]tro(?:myo|en[cz]ephalo|o[ck]ulo|derm|gastro)\w*|pupil\w*|gaze|force|icg|dz ?dt"
    r"|temp\w*|acc\w*|gyr\w*|mag\w*|lux|light|sound|audio|mic|stim\w*|sti|ttl|digital input"
    r"|pos|position|pressure|[aci]?bp|nibp|art|pap|cvp|icp|co2|etco2|[bps]cg|loc|roc)(?![a-z])"
    r"|^(?:(?:fp|af|f|fc|ft|c|cp|tp|t|p|po|o)(?:z|\d{1,2})|iz|m[12])(?: |$)"
)
_OTHER_UNIT = re.compile(
    r"%|bpm|mmhg|cmh2o|deg ?c|°c|[uµμ]s|m?s|m?g|k?ohms?|l/min|m/s.*|hz|m?sec(?:onds)?"
    r"|micro(?:siemens|mho)|f?t(?:/c?m)?"
)
# BIOPAC adds the amplifier to a name, and "EMG - ECG100C" is muscle.
_AMPLIFIER = re.compile(r"(?<= )ecg100[a-d]\b")
_LISTED_AT_MOST = 24


@dataclass(frozen=True)
class Channel:
    name: str
    unit: str = ""
    kind: str = ""
    """The sensor's type, where the file gives one apart from the name."""
    is_signal: bool = True
    """False for a time, an index, a counter or text, none of which is ever taken unasked."""
    is_marked_ecg: bool | None = None
    """Where the format itself settles whether this is an ECG, whatever it is called."""


class LeadsUnclear(InputError):
    """The leads cannot be told from the names, or those that were asked for are not there."""

    def __init__(self, message: str, channels: Sequence[Channel] = ()) -> None:
        super().__init__(message)
        self.channels = list(channels)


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
    if channel.is_marked_ecg is not None:
        return channel.is_marked_ecg and channel.is_signal
    name, kind = _words(channel.name), _words(channel.kind)
    if not channel.is_signal or _DERIVED.search(name) or _has_other_unit(channel):
        return False
    if _OTHER_SENSOR.search(name) and not _ECG_WORD.search(_AMPLIFIER.sub("", name)):
        return False
    if _ECG_WORD.search(name) or _LEAD_NAME.fullmatch(name):
        return True
    return bool(_ECG_WORD.search(kind))


def is_lead_name(name: str) -> bool:
    """Whether a name is that of one lead among several, such as II or V5."""
    return bool(_LEAD_NAME.fullmatch(re.sub(r"^e[ck]g ?", "", _words(name))))


def may_be_ecg(channel: Channel) -> bool:
    """Whether a channel is not named as something else."""
    text = _words(channel.name)
    is_other = _DERIVED.search(text) or _OTHER_SENSOR.search(text) or _has_other_unit(channel)
    # Amplifiers call every channel EEG unless they are told otherwise.
    is_typed_other = _OTHER_SENSOR.search(_words(channel.kind).replace("eeg", ""))
    is_ruled_out = channel.is_marked_ecg is False or not channel.is_signal
    return not (is_other or is_typed_other or is_ruled_out)


def describe_channel(channel: Channel) -> str:
    """A channel's line in a list: its name, its unit, and what it is taken for."""
    unit = f" ({channel.unit})" if channel.unit else ""
    remark = "  [ECG]" if is_ecg(channel) else "" if channel.is_signal else "  [no signal]"
    return printable(f"{channel.name}{unit}{remark}", 120)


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
    possible = [index for index in signals if may_be_ecg(channels[index])]
    if possible and (peek is None or len(signals) == 1):
        return possible
    # A lone column's name may be no more than a title, so its shape has the last word.
    is_titled = len(signals) == 1 and _may_be_title(channels[signals[0]])
    judged = signals if is_titled else possible
    shaped = shaped_like_ecg({index: peek(index) for index in judged}) if peek else []
    if not shaped:
        cause = "no ECG by name, and cannot tell one by shape" if possible else "no ECG"
        raise LeadsUnclear(f"{cause} among {_menu(channels)}; name it with --leads", channels)
    notes.append("no channel is named ECG, so the leads were chosen by their shape")
    return shaped


def _may_be_title(channel: Channel) -> bool:
    if channel.kind or channel.is_marked_ecg is False:
        return False
    text = _words(channel.name)
    is_sensor = _OTHER_SENSOR.search(text) or _has_other_unit(channel)
    return not is_sensor or len(re.findall(r"[^\W\d]{3,}", text)) > 3


def _has_other_unit(channel: Channel) -> bool:
    unit = channel.unit.strip().lower()
    return parse_unit(unit) is None and bool(_OTHER_UNIT.fullmatch(unit))


def _find(wanted: str, channels: Sequence[Channel]) -> int:
    matches = _matches(wanted, channels)
    if len(matches) != 1:
        cause = f"lead {wanted!r} fits several" if matches else f"unknown lead {wanted!r}"
        raise LeadsUnclear(f"{cause}; give --leads from {_menu(channels)}", channels)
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
