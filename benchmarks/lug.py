"""The example lug beside the last release."""

from benchmarks.everyday import beside_the_release

if __name__ == "__main__":
    beside_the_release({"lug": (2, 1, ["steps.max_steps=3"])})
