"""From a bare rig to a running loop: probe, identify, control, diagnose and freeze.

`Rig` stands for the hardware: a shaker on a ringing bracket, which a pump disturbs. The rest knows
only `read` and `write`.
"""

import numpy as np
import scipy.signal

import metaofw

PERIOD = 1e-3


class Rig:
    def __init__(self) -> None:
        self.rng, self.steps = np.random.default_rng(0), 0
        self.inputs, self.motion = np.zeros(6), np.zeros(2)

    def read(self) -> float:
        phase = 2 * np.pi * self.steps * PERIOD
        pump = np.sin(47 * phase) + 0.5 * np.sin(141 * phase)
        return self.motion[0] + pump + 0.03 * self.rng.standard_normal()

    def write(self, u: float) -> None:
        self.inputs = np.append(u, self.inputs[:-1])
        self.motion = np.append(self.motion @ [1.7, -0.92] + 0.2 * self.inputs[-1], self.motion[0])
        self.steps += 1


def main() -> None:
    rig = Rig()

    # Probe with noise that is strongest where the disturbance is. Read first, and then write.
    u = scipy.signal.lfilter([3], [1, -0.6], np.random.default_rng(1).standard_normal(5000))
    y = np.zeros(len(u))
    for t in range(len(u)):
        y[t] = rig.read()
        rig.write(u[t])

    model = metaofw.identify(u, y, sample_time=PERIOD)
    print(model)

    controller = metaofw.Controller.from_system(model, R="auto")
    for label, step in (("left alone", lambda _: [0.0]), ("controlled", controller.step)):
        readings = []
        for _ in range(6000):
            readings.append(rig.read())
            rig.write(step(readings[-1:])[0])
        print(f"{label}: {np.std(readings[-2000:]):.3f} rms")
    print(controller.diagnose())

    # The frozen filter needs only its four matrices, and no longer follows the pump.
    fixed = controller.frozen(dt=PERIOD)
    state, readings = np.zeros(len(fixed.A)), []
    for _ in range(3000):
        readings.append(rig.read())
        rig.write((fixed.C @ state + fixed.D @ readings[-1:]).item())
        state = fixed.A @ state + fixed.B @ readings[-1:]
    print(f"frozen: {np.std(readings[-2000:]):.3f} rms")


if __name__ == "__main__":
    main()
