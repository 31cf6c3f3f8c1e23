"""Simulated WFDB records with annotations."""

from replay.simulator import simulate


def write_simulated_record(
    folder, name, seconds=20, fs=250, seed=0, annotator="atr", ectopic_fraction=0
):
    """Write leads II and V5 with their beats, and return the simulation."""
    import wfdb  # Slow to import, and some tests' child processes import this module.

    folder.mkdir(parents=True, exist_ok=True)
    simulated = simulate(seconds, fs, seed=seed, ectopic_fraction=ectopic_fraction)
    signal = simulated.signal[:, [1, 10]]
    wfdb.wrsamp(name, fs, ["mV"] * 2, ["ii", "v5"], signal, fmt=["16"] * 2, write_dir=str(folder))
    if annotator:
        wfdb.wrann(name, annotator, simulated.beats, simulated.symbols, write_dir=str(folder))
    return simulated
