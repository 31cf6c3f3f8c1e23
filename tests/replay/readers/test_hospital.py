"""DICOM, GE MUSE and HL7 aECG."""

import base64

import numpy as np
import pytest

import rpeak
from replay.readers import list_contents, open_recording
from tests.replay.readers.layouts import assert_reads, one_lead, two_leads

pydicom = pytest.importorskip("pydicom")
pytest.importorskip("defusedxml")

COUNTS = np.round(400 * two_leads(500)).astype(int)


def assert_is_read_in_private(path, signal):
    source = open_recording(path)
    assert_reads(source.load(), signal, 500)
    told = f"{source.description}{list_contents(path)}".replace(str(path), "")
    assert "Private" not in told and "1961" not in told


def dataset(**fields):
    made = pydicom.Dataset()
    made.update(fields)
    return made


def dicom_group(label, counts, order="<"):
    channels = [
        dataset(
            ChannelSourceSequence=[dataset(CodeValue=code, CodeMeaning=name)],
            ChannelSensitivity="1.25",
            ChannelSensitivityCorrectionFactor="2",
            ChannelSensitivityUnitsSequence=[dataset(CodeValue="uV")],
        )
        for code, name in [("5.6.3-9-2", "Lead II (Einthoven)"), ("2:7", "Lead V5")]
    ]
    group = dataset(
        MultiplexGroupLabel=label,
        NumberOfWaveformChannels=2,
        NumberOfWaveformSamples=len(counts),
        SamplingFrequency="500",
        ChannelDefinitionSequence=channels,
        WaveformBitsAllocated=16,
        WaveformSampleInterpretation="SS",
    )
    group.add_new("WaveformData", "OW", counts.astype(f"{order}i2").tobytes())
    group.add_new("WaveformPaddingValue", "OW", np.array(-32768, f"{order}i2").tobytes())
    return group


def write_dicom(path, syntax=pydicom.uid.ImplicitVRLittleEndian, **fields):
    file = dataset(PatientName="Private^Person", PatientBirthDate="19610302", **fields)
    file.update({"SOPClassUID": "1.2.3", "SOPInstanceUID": "1.2.4"})
    file.file_meta = pydicom.dataset.FileMetaDataset(dataset(TransferSyntaxUID=syntax))
    file.save_as(path, enforce_file_format=True)
    return path


@pytest.mark.parametrize(
    "syntax", ["ImplicitVRLittleEndian", "ExplicitVRBigEndian", "DeflatedExplicitVRLittleEndian"]
)
def test_dicom_gives_the_rhythm_and_not_the_median_beat(tmp_path, syntax):
    order, counts = ">" if "Big" in syntax else "<", COUNTS.copy()
    counts[-20:] = -32768
    groups = [dicom_group("MEDIAN BEAT", counts[:600], order), dicom_group("RHYTHM", counts, order)]
    path = write_dicom(tmp_path / "a", getattr(pydicom.uid, syntax), WaveformSequence=groups)
    assert_is_read_in_private(path, np.where(counts == -32768, np.nan, counts / 400))


def test_dicom_with_no_rhythm_says_so_unless_it_packs_a_scanners_log(tmp_path):
    path = write_dicom(tmp_path / "a", WaveformSequence=[dicom_group("MEDIAN", COUNTS[:600])])
    with pytest.raises(rpeak.InputError, match="only a median beat"):
        rpeak.read(path)
    with pytest.raises(rpeak.InputError, match="no waveform"):
        rpeak.read(write_dicom(path))
    log = "".join(f" {tic} ECG1 {2048 + count}\n" for tic, count in enumerate(COUNTS[:, 0]))
    write_dicom(path, SpectroscopyData=f"LogDataType = ECG\n{log}".encode().ljust(2**17, b"\0"))
    assert (rpeak.read(path).fs, rpeak.read(path).leads) == (400, ["ECG1"])


def test_the_dicom_ecg_that_pydicom_ships():
    recording = rpeak.read(pydicom.data.get_testdata_file("waveform_ecg.dcm", download=False))
    assert (recording.signal.shape, recording.fs) == ((10_000, 12), 1000)


@pytest.mark.parametrize("encoding", ["ISO-8859-1", "UTF-16", "Shift_JIS"])
def test_muse_with_decimal_commas_and_a_stray_ampersand(tmp_path, encoding):
    def waveform(kind, counts):
        leads = "".join(
            f"<LeadData><LeadID>{name}</LeadID><LeadAmplitudeUnitsPerBit>2,5"
            "</LeadAmplitudeUnitsPerBit><LeadAmplitudeUnits>MICROVOLTS</LeadAmplitudeUnits>"
            f"<WaveFormData>{base64.encodebytes(lead.astype('<i2').tobytes()).decode()}"
            "</WaveFormData></LeadData>"
            for name, lead in zip(["II", "V5"], counts.T, strict=True)
        )
        rate = "<SampleBase>50</SampleBase><SampleExponent>1</SampleExponent>"
        return f"<Waveform><WaveformType>{kind}</WaveformType>{rate}{leads}</Waveform>"

    text = (
        f'<?xml version="1.0" encoding="{encoding}"?><!DOCTYPE RestingECG SYSTEM "restecg.dtd">'
        "<RestingECG><PatientLastName>Private & Person</PatientLastName>"
        f"{waveform('Median', COUNTS[:600])}{waveform('Rhythm', COUNTS)}</RestingECG>"
    )
    (path := tmp_path / "a.xml").write_text(text, encoding)
    assert_is_read_in_private(path, COUNTS / 400)
    path.write_text(text[:-900], encoding)
    with pytest.raises(rpeak.InputError, match="truncated"):
        rpeak.read(path)


def test_aecg_puts_each_set_of_leads_at_its_own_time(tmp_path):
    def sequence_set(lead, start, counts):
        return (
            '<component><sequenceSet><component><sequence><code code="TIME_ABSOLUTE"/><value>'
            f'<head value="{start}"/><increment value="2" unit="ms"/></value></sequence>'
            "</component>"
            f'<component><sequence><code code="MDC_ECG_LEAD_{lead}"/><value>'
            '<origin value="1" unit="mV"/><scale value="2.5" unit="uV"/>'
            f"<digits>{' '.join(map(str, counts))}</digits></value></sequence></component>"
            "</sequenceSet></component>"
        )

    median = sequence_set("II", "0", COUNTS[:600, 0])
    (path := tmp_path / "a.xml").write_text(
        '<AnnotatedECG xmlns="urn:hl7-org:v3"><name>Private</name><birthTime value="19610302"/>'
        f"<component><series>{sequence_set('II', '20240102075959.000', COUNTS[:, 0])}"
        f"{sequence_set('V5', '20240102080001.500+0100', COUNTS[1250:, 1])}<derivation>"
        f"<derivedSeries>{median}</derivedSeries></derivation></series></component></AnnotatedECG>"
    )
    signal = COUNTS / 400 + 1
    signal[:1250, 1] = np.nan
    assert_is_read_in_private(path, signal)


def test_other_xml_is_not_taken_for_a_table(tmp_path):
    samples = "\n".join(map(str, one_lead(500)))
    (tmp_path / "a.xml").write_text(f'<?xml version="1.0"?><cart>\nPrivate\n{samples}\n</cart>')
    with pytest.raises(rpeak.InputError, match="neither GE MUSE nor HL7 aECG"):
        rpeak.read(tmp_path / "a.xml", fs=500)
