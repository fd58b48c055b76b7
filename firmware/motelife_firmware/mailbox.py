"""Mail on its way down from the sink. It rides in acknowledgements to children, and in beacons to anyone else."""

from motelife_protocol import frames, messages

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

_CAPACITY_BYTES = 2400
_KEEP_FRAMES = 16
_UNHEARD_FRAMES = 4  # mail for those behind a dead child would soon leave no room for the living


class Letter:
    def __init__(self, number: int, mail: bytes) -> None:
        self.number = number
        self.mail = mail
        self.next_hop = messages.hop(mail)
        self.frames_left = _KEEP_FRAMES
        self.beacons_left = 2

    def field(self) -> bytes:
        return frames.field(frames.MAIL, bytes((self.number,)) + self.mail)


class Mailbox:
    def __init__(self) -> None:
        self.letters: list[Letter] = []
        self._number = 0

    def put(self, mail: bytes) -> bool:
        """False if it is full."""
        held = 0
        for letter in self.letters:
            if letter.mail == mail:
                return True
            held += len(letter.mail) + 48  # and the object that holds it
        if held + len(mail) > _CAPACITY_BYTES:
            return False
        self._number = (self._number + 1) & 255
        self.letters.append(Letter(self._number, mail))
        return True

    def first_for(self, address: int) -> "Letter | None":
        for letter in self.letters:
            if letter.next_hop == address:
                return letter
        return None

    def taken(self, address: int, number: int) -> None:
        letter = self.first_for(address)
        if letter and letter.number == number:
            self.letters.remove(letter)

    def sent_in_beacon(self, letter: Letter, was_taken: bool, is_regular: bool) -> None:
        """A guest that has searched for long wakes only for the regular beacons, so only those count as tries."""
        self.letters.remove(letter)
        letter.beacons_left -= is_regular
        if not was_taken and letter.beacons_left:
            self.letters.append(letter)
        elif was_taken and letter.mail[5:] != messages.POLL and not self.first_for(letter.next_hop):
            self.letters.insert(0, Letter(0, letter.mail[:5] + messages.POLL))

    def expire(self, is_heard: "Callable[[int], bool]") -> int:
        """Call once a frame. Returns how many letters were given up. Those that go in beacons count beacons instead."""
        count = len(self.letters)
        for letter in self.letters:
            if is_heard(letter.next_hop):
                letter.frames_left -= 1
            elif letter.mail[0] > 1:
                letter.frames_left -= _KEEP_FRAMES // _UNHEARD_FRAMES
        self.letters = [letter for letter in self.letters if letter.frames_left > 0]
        return count - len(self.letters)
