"""GE MUSE's resting ECG in XML. Only its `Waveform` elements are looked at."""

import base64
from xml.etree.ElementTree import Element

import numpy as np

from replay.readers.common.file_source import FileSource
from replay.readers.common.leads import Channel
from replay.readers.common.options import ReadOptions, choose_recording
from replay.readers.common.tracks import Track, open_tracks, track_of
from streamer.errors import InputError

_NO_SAMPLE = -(2**15)


def open_muse(root: Element, options: ReadOptions) -> FileSource:
    strips = [
        waveform
        for waveform in root.iter("Waveform")
        if _text(waveform, "WaveformType").lower() != "median"
        and waveform.find("LeadData") is not None
    ]
    if not strips:
        raise InputError("it holds no rhythm strip; export it from MUSE with its waveforms")
    names = [f"strip {number + 1}" for number in range(len(strips))]
    index = choose_recording(names, options.ecg)
    strip = strips[index]
    fs = _number(strip, "SampleBase", 0) * 10 ** _number(strip, "SampleExponent", 0)
    tracks = [_track(lead, fs) for lead in strip.findall("LeadData")]
    source = open_tracks("GE MUSE", tracks, options, [])
    return source.titled(names[index]) if len(strips) > 1 else source


def _track(lead: Element, fs: float) -> Track:
    stored = base64.b64decode(_text(lead, "WaveFormData"))
    counts = np.frombuffer(stored, f"<i{_number(lead, 'LeadSampleSize', 2):.0f}")
    if len(counts) < _number(lead, "LeadSampleCountTotal", 0):
        raise InputError("a lead has fewer samples than it states; export it again")
    unit = _text(lead, "LeadAmplitudeUnits") or "uV"
    channel = Channel(_text(lead, "LeadID") or "ECG", unit, is_marked_ecg=True)
    gain = _number(lead, "LeadAmplitudeUnitsPerBit", 1)
    return track_of(channel, fs, np.where(counts == _NO_SAMPLE, np.nan, counts), gain)


def _text(element: Element, tag: str) -> str:
    return element.findtext(tag, "").strip()


def _number(element: Element, tag: str, otherwise: float) -> float:
    """MUSE writes numbers in its server's locale."""
    return float(_text(element, tag).replace(",", ".") or otherwise)
