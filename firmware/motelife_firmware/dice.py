"""A small random number generator, good enough to keep neighbours from acting at the same moment."""


class Dice:
    def __init__(self, seed: int) -> None:
        self._state = seed % 65521 + 1

    def below(self, bound: int) -> int:
        self._state = self._state * 16301 % 65521
        return self._state * bound // 65521
