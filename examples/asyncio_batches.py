"""Answer each batch concurrently from asyncio, as the client of a remote service would."""

import asyncio

import numpy as np

import bgo


async def remote_model(x):
    await asyncio.sleep(0.002)  # the round trip
    return np.sum((x * x - 1) ** 2 + 0.3 * x), 4 * x * (x * x - 1) + 0.3


async def answer(request):
    try:
        value = await asyncio.wait_for(remote_model(request.x), timeout=30)
    except TimeoutError:
        request.fail()
    else:
        request.reply(value)


async def main():
    problem = bgo.Problem(bounds=[(-2, 2)] * 3, joint=True)
    with bgo.iterate(problem, batch_size=8, max_evals=800, rng=0) as run:
        for batch in run.batches():
            await asyncio.gather(*map(answer, batch))
    return run.result


if __name__ == "__main__":
    result = asyncio.run(main())
    print(result)
