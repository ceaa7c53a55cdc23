"""Fit a damped wave with JAX, evaluating a whole batch of points in each call."""

import jax
import jax.numpy as jnp
import numpy as np

import bgo

jax.config.update("jax_enable_x64", True)

BATCH = 16
TIMES = np.linspace(0, 6, 200)
TRUTH = np.array([2.0, 0.3, 7.0, 1.0])
BOUNDS = [(0.1, 5), (0, 2), (0.5, 20), (-np.pi, np.pi)]


def wave(parameters):
    amplitude, decay, frequency, phase = parameters
    return amplitude * jnp.exp(-decay * TIMES) * jnp.sin(frequency * TIMES + phase)


def misfit(parameters, data):
    return jnp.mean((wave(parameters) - data) ** 2)


misfits = jax.jit(jax.vmap(jax.value_and_grad(misfit), in_axes=(0, None)))


def values_and_gradients(points, data):
    # A call may hold fewer than BATCH points, and JAX would compile again for each new shape.
    k = len(points)
    f, g = misfits(np.pad(points, [(0, BATCH - k), (0, 0)], mode="edge"), data)
    return np.asarray(f)[:k], np.asarray(g)[:k]


if __name__ == "__main__":
    result = bgo.minimize(
        values_and_gradients,
        args=(wave(TRUTH),),
        bounds=BOUNDS,
        jac=True,
        vectorized=True,
        batch_size=BATCH,
        max_evals=4000,
        rng=0,
    )
    print(result)
