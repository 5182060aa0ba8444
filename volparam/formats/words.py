"""Reading the formats that are a stream of words, whatever their lines."""

import itertools
from array import array
from bisect import bisect_left, bisect_right

from volparam.errors import InputError
from volparam.formats.shapes import parse_numbers
from volparam.formats.text import quoted, words_of
from volparam.spline.arrays import Array


class Words:
    """The file as a stream of words that knows its line."""

    def __init__(self, text: str) -> None:
        self._words = words_of(text)
        self._line_ends = array("q", itertools.accumulate(len(line.split()) for line in text.split("\n")))
        self._position = 0

    def __bool__(self) -> bool:
        return self._position < len(self._words)

    @property
    def line(self) -> int:
        return min(bisect_right(self._line_ends, self._position) + 1, len(self._line_ends))

    def numbers(self, count: int, what: str) -> Array:
        words = self._words[self._position : self._position + max(count, 0)]
        if len(words) < count:
            raise InputError(f"the file is truncated: it ends within the {what}; export the model again")
        values = parse_numbers(words, f"{what} from line {self.line}")
        self._position += len(words)
        return values

    def whole(self, count: int, what: str) -> list[int]:
        line, values = self.line, self.numbers(count, what).tolist()
        if not all(abs(value) < 1e15 and value.is_integer() for value in values):
            raise InputError(f"line {line}: the {what} must be whole numbers; check the counts before it")
        return list(map(int, values))

    def count(self, what: str, most: int) -> int:
        line, (value,) = self.line, self.whole(1, what)
        if not 0 <= value <= most:
            raise InputError(f"line {line}: the {what} is {value}; it must be from 0 to the limit of {most}")
        return value

    def peek(self) -> str:
        """The next word, or nothing at the end."""
        return self._words[self._position] if self else ""

    def expect(self, *allowed: str) -> str:
        """Take the next word, which must be one of these."""
        if (word := self.peek()) not in allowed:
            found = f"has {quoted(word)}" if word else "the file is truncated: it ends"
            raise InputError(
                f"line {self.line}: {found} where {quoted(allowed[0])} belongs; check the counts before it"
            )
        self._position += 1
        return word

    def rest_of_line(self) -> list[str]:
        """Take the words that are on the line of the last one taken."""
        end = self._line_ends[bisect_left(self._line_ends, self._position)]
        words, self._position = self._words[self._position : end], end
        return words

    def skip_to(self, *wanted: str) -> list[str]:
        """Take the words before the first of these."""
        start = self._position
        while self and self.peek() not in wanted:
            self._position += 1
        return self._words[start : self._position]
