"""Plug-ins for tests."""

SPIKE = "examples.plugin.rpeak_spike:SpikeDetector"


def declare_plug_ins(folder, **targets):
    """Make `folder`, once it is on the path, hold a package that declares these detectors."""
    package = folder / "plug_ins-1.0.dist-info"
    package.mkdir()
    (package / "METADATA").write_text("Metadata-Version: 2.1\nName: plug-ins\nVersion: 1.0\n")
    lines = [f"{name} = {target}" for name, target in targets.items()]
    (package / "entry_points.txt").write_text("\n".join(["[rpeak.detectors]", *lines]))
    return folder
