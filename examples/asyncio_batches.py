"""Keep eight calls to a remote service under way from asyncio, however long each one takes."""

import asyncio
import random

import numpy as np

import bgo


async def remote_model(x):
    await asyncio.sleep(random.uniform(0.0005, 0.005))  # the round trip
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
    calls = set()
    with bgo.iterate(problem, asynchronous=True, batch_size=8, max_evals=800, rng=0) as run:
        while calls or not run.finished:  # calls that outlast the run still count
            while (request := run.ask()) is not None:
                calls.add(asyncio.create_task(answer(request)))
            if calls:
                done, calls = await asyncio.wait(calls, return_when=asyncio.FIRST_COMPLETED)
                await asyncio.gather(*done)  # raises what a call raised
    return run.result


if __name__ == "__main__":
    result = asyncio.run(main())
    print(result)
