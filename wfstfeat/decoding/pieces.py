"""Decoding the pieces of one long recording on several threads, with the result of one thread.

A piece ends where its best path pauses, so the next piece's start is known only afterwards. But a
piece depends on nothing except its start, and searches from different starts nearly always end at
the same pause (see endpointing.py). So a free thread starts a little before some later pause, and
goes on from there. The results are a table from each start to its piece. Only the chain of pieces
that begins at frame 0 is used, so a wrong guess costs time and changes nothing.
"""

from bisect import bisect_right
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import contextmanager
from contextvars import copy_context
from threading import Condition, Lock, Thread
from typing import Generic, NamedTuple, TypeVar

from wfstfeat.acoustics.deferred import Part
from wfstfeat.decoding.endpointing import Grid
from wfstfeat.lattice.lattice import Lattice

Blocks = TypeVar("Blocks")

# Each thread adds this many steps of the grid to how far work may run ahead. Further takes more
# memory, and fewer guesses.
_STEPS_AHEAD = 18


class Cores:
    """Counts the threads that are at work, so that a long recording can take the spare ones."""

    def __init__(self, total: int) -> None:
        self._spare, self._lock = total, Lock()

    @property
    def are_overbooked(self) -> bool:
        return self._spare < 0

    def take_spare(self) -> bool:
        with self._lock:
            self._spare -= (is_taken := self._spare > 0)
        return is_taken

    def add(self, count: int) -> None:
        with self._lock:
            self._spare += count

    @contextmanager
    def using_one(self) -> Iterator[None]:
        self.add(-1)
        try:
            yield
        finally:
            self.add(1)


class Tape(Generic[Blocks]):
    """The parts of a recording that have been read and are still needed. Threads share it."""

    def __init__(self, parts: Iterator[Part[Blocks]]) -> None:
        self._unread = parts
        # Each part, with its first frame. The list is replaced, never changed, so it needs no lock.
        self._kept: list[tuple[int, Part[Blocks]]] = []
        self._needed = 0  # the first frame that is still needed
        self._error: Exception | None = None  # raised for whoever reads past the last good part
        self._lock = Lock()
        self.n_frames, self.is_complete = 0, False

    def reaches(self, frame: int) -> bool:
        """Read on to this frame, and return whether there is one."""
        while frame >= self.n_frames and not self.is_complete:
            with self._lock:
                if frame >= self.n_frames and not self.is_complete:
                    self._read_part()
        return frame < self.n_frames

    def _read_part(self) -> None:
        try:
            part = next(self._unread, None)
        except Exception as error:
            part, self._error = None, error
        if part is None:
            self.is_complete = True
            return
        kept = [(at, one) for at, one in self._kept if at + one.n_frames > self._needed]
        self._kept = [*kept, (self.n_frames, part)]
        self.n_frames += part.n_frames

    def drop_before(self, frame: int) -> None:
        self._needed = frame

    def parts_from(self, frame: int) -> Iterator[tuple[int, Part[Blocks]]]:
        """Yield the part that holds the frame and all later ones, each with its first frame."""
        while self.reaches(frame):
            kept = self._kept
            if not (place := bisect_right(kept, frame, key=lambda pair: pair[0])):
                raise LookupError("the frame was dropped, so no piece that reads it is wanted")
            first, part = kept[place - 1]
            yield first, part
            frame = first + part.n_frames
        if self._error:
            raise self._error


class Piece(NamedTuple):
    lattices: Iterable[Lattice]  # one, or none if nothing was left of the recording
    end: int | None  # the next piece's first frame; None for the last piece
    error: Exception | None = None


Run = Generator[Piece, None, None]  # the pieces that follow one another from some frame


class SharedRecording(Generic[Blocks]):
    """The calling thread lends its core to a first worker, and only hands on the results."""

    def __init__(
        self, tape: Tape[Blocks], run_from: Callable[[int], Run], grid: Grid, cores: Cores
    ) -> None:
        self._tape, self._run_from, self._grid, self._cores = tape, run_from, grid, cores
        self._changed = Condition()  # guards all of the following
        self._done: dict[int, Piece] = {}  # by first frame
        self._running: set[int] = set()  # the first frames of the pieces being decoded
        self._next_out = 0  # the first frame of the piece that is handed on next
        self._frontier = 0  # that of the chain's first piece that is not done
        self._workers: list[Thread] = []
        self._n_workers, self._is_over = 0, False
        self._crash: BaseException | None = None

    def lattices(self) -> Generator[Lattice, None, None]:
        try:
            while True:
                piece = self._next_piece()
                if piece.error:
                    raise piece.error
                yield from piece.lattices
                if piece.end is None:
                    return
        finally:
            with self._changed:
                self._is_over = True
                self._changed.notify_all()
            for worker in self._workers:
                worker.join()

    def _next_piece(self) -> Piece:
        with self._changed:
            while self._next_out not in self._done:
                if self._crash:
                    raise self._crash
                while not self._workers or self._cores.take_spare():
                    self._start_worker(is_extra=bool(self._workers))
                self._changed.wait()
            piece = self._done[self._next_out]
            if piece.end is not None:
                self._next_out = piece.end
                self._done = {at: one for at, one in self._done.items() if at >= piece.end}
                self._changed.notify_all()
            return piece

    def _start_worker(self, *, is_extra: bool) -> None:
        worker = Thread(target=copy_context().run, args=(self._work, is_extra), daemon=True)
        worker.start()
        self._workers.append(worker)
        self._n_workers += 1

    def _work(self, is_extra: bool) -> None:
        run: Run | None = None
        wish: int | None = None  # where `run` has stopped
        try:
            with self._changed:
                while (start := self._claim(wish, is_extra)) is not None:
                    with self._unlocked():
                        if run is None or start != wish:
                            if run:
                                run.close()
                            run = self._run_from(start)
                        piece = _next_of(run)
                    self._record(start, piece)
                    wish = piece.end
            if run:
                run.close()
        except BaseException as error:
            self._crash = error
        finally:
            self._cores.add(is_extra)
            with self._changed:
                self._n_workers -= 1
                self._changed.notify_all()

    @contextmanager
    def _unlocked(self) -> Iterator[None]:
        self._changed.release()
        try:
            yield
        finally:
            self._changed.acquire()

    def _record(self, start: int, piece: Piece) -> None:
        self._running.remove(start)
        self._done[start] = piece
        while not self._is_over and (found := self._done.get(self._frontier)):
            if found.end is None:
                self._is_over = True
            else:
                self._frontier = found.end
        self._tape.drop_before(self._frontier)
        self._changed.notify_all()

    def _claim(self, wish: int | None, is_extra: bool) -> int | None:
        """Wait for a piece to decode, and return its first frame. None tells the worker to end."""
        while not (self._is_over or (is_extra and self._cores.are_overbooked)):
            ahead = self._n_workers * _STEPS_AHEAD * self._grid.step
            horizon = min(self._frontier, self._next_out + ahead) + ahead
            ends = {self._frontier, *(piece.end or 0 for piece in self._done.values())}
            free = ends - self._running - self._done.keys()
            if starts := [frame for frame in free if self._frontier <= frame < horizon]:
                start: int | None = wish if wish in starts else min(starts)
            elif self._tape.n_frames <= horizon and not self._tape.is_complete:
                with self._unlocked():
                    self._tape.reaches(horizon)
                continue
            else:
                start = self._guess(min(horizon, self._tape.n_frames))
            if start is not None:
                self._running.add(start)
                return start
            self._changed.wait()
        return None

    def _guess(self, limit: int) -> int | None:
        """Choose a start in the middle of the longest stretch that another thread has before it."""
        step, lead = self._grid
        taken, choices = [*self._running, *self._done, limit], []
        for begin in self._running:
            end = min((start for start in taken if start > begin), default=begin)
            mark = round((begin + end) / 2 / step) * step
            if max(begin, self._frontier) < mark - lead and mark + lead < end:
                choices.append((end - begin, mark - lead))
        return max(choices)[1] if choices else None


def _next_of(run: Run) -> Piece:
    """An error counts only if the piece turns out to be wanted."""
    try:
        return next(run)
    except Exception as error:
        return Piece((), None, error)
