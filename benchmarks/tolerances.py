"""The CPU time of class P's grid with tolerances, as a ratio to that with jitter. The best of three rounds."""

import time

from tests.helpers import records, spec_of

STATIC = {"clock_offset": 1e-6, "channel_gain": 0.001, "channel_phase": 0.001}
ACQUISITIONS = {"jitter": {"jitter": 1e-8}, "all but drift": STATIC, "all four": STATIC | {"clock_drift": 1}}


def main() -> None:
    for phases in (1, 3):
        best = dict.fromkeys(ACQUISITIONS, float("inf"))
        for name, acquisition in 3 * list(ACQUISITIONS.items()):
            began = time.process_time()
            records(spec_of("reference_p", None, sampling_rate=4000, trials=4, phases=phases, acquisition=acquisition))
            best[name] = min(best[name], time.process_time() - began)
        print(
            f"phases = {phases}:", ", ".join(f"{name} {seconds / best['jitter']:.2f}" for name, seconds in best.items())
        )


if __name__ == "__main__":
    main()
