"""A Lab Streaming Layer stream's description, which live streams and XDF files share."""

from dataclasses import dataclass
from xml.etree import ElementTree

from replay.readers.common.leads import Channel


@dataclass(frozen=True)
class StreamInfo:
    name: str
    fs: float
    """0 for a stream without a regular rate."""
    channels: list[Channel]
    is_numeric: bool


def parse_stream_info(xml: str) -> StreamInfo:
    info = ElementTree.fromstring(xml)
    name, kind = info.findtext("name", "").strip(), info.findtext("type", "")
    count = int(info.findtext("channel_count", "0"))
    described = info.findall("desc/channels/channel")[:count]
    described += [ElementTree.Element("channel")] * min(count - len(described), 4096)
    channels = [
        Channel(
            name=channel.findtext("label") or channel.findtext("name") or f"channel {index}",
            unit=channel.findtext("unit") or "",
            kind=channel.findtext("type") or channel.findtext("sensor") or kind or name,
        )
        for index, channel in enumerate(described)
    ]
    is_numeric = info.findtext("channel_format") != "string" and bool(channels)
    return StreamInfo(name, float(info.findtext("nominal_srate") or 0), channels, is_numeric)
