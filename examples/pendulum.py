"""Balance a pendulum in python-control, from data recorded near its upright position.

The pendulum is nonlinear, and the guarantee does not cover that: it holds for the linear plants
that fit the data. In the data, the noise bound absorbs the nonlinearity. In the loop it acts as
unannounced noise, so the limits and the cost bound are observed here, not proved.
"""

import control
import numpy as np

import ddminmax as dd

PERIOD = 0.05


def swing(_t: float, x: np.ndarray, torque: np.ndarray, _params: object) -> np.ndarray:
    angle, speed = x
    return x + PERIOD * np.array([speed, 9.81 * np.sin(angle) - 0.1 * speed + torque[0]])


def main() -> None:
    rng = np.random.default_rng(0)
    x, u = rng.uniform(-1, 1, (200, 2)) * [0.3, 1.0], rng.uniform(-5, 5, (200, 1))
    data = dd.Data(
        x, u, [swing(0, state, torque, None) for state, torque in zip(x, u, strict=True)]
    )
    problem = dd.Problem(data, dd.Noise.ball(radius=2e-3), Q=[10, 1], R=0.1, u_max=5.0)

    signals = {"inputs": ["u[0]"], "outputs": ["x[0]", "x[1]"]}
    plant = control.nlsys(swing, None, states=2, dt=PERIOD, name="pendulum", **signals)
    controller = dd.io_system(dd.Controller(problem), PERIOD, name="mpc")
    loop = control.interconnect([plant, controller], inputs=[], outputs=["x[0]", "x[1]", "u[0]"])
    angle, _, torque = control.input_output_response(
        loop, PERIOD * np.arange(100), 0, [0.3, 0]
    ).outputs

    print(f"The angle went from {angle[0]:.2f} to {abs(angle[-1]):.4f} rad.")
    print(f"The largest torque was {np.abs(torque).max():.2f}, and the limit is 5.")
    print("The guarantee does not cover this plant, as it is nonlinear.")


if __name__ == "__main__":
    main()
