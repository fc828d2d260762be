"""Compares a field's channels with each other, to see which do not look like bits of one code."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from napari_mfish._core.arrays import Bools, Floats
from napari_mfish._core.blas import one_blas_thread
from napari_mfish._io.layouts.channels import Channel
from napari_mfish._io.layouts.stacks.likeness import Look, Registered, in_register, lit_bits, look_at, spot_heights

_LOW_CONTRAST = 0.25  # of the usual image's; see Look.contrast
_REPEATED = 0.7  # correlation of a channel's spots from round to round; a bit's is about 0.25
_UNSHARED = 0.3  # of the usual image's correlation with the other rounds
_ANCHOR = 1.5  # likewise; an image of all the molecules has about twice a bit's
_STRONGEST = 8  # correlations that are compared, since many pairs of bits share no molecules


@dataclass
class Looks:
    """Looks at each channel once."""

    seen: dict[tuple[str, int], Look] = field(default_factory=dict)

    def at(self, channel: Channel) -> Look:
        key = (channel.source, len(channel.planes))
        if key not in self.seen:
            self.seen[key] = look_at(channel.planes[len(channel.planes) // 2])
        return self.seen[key]

    def show_spots(self, channels: Sequence[Channel]) -> bool:
        return 2 * sum(self.at(channel).has_spots for channel in channels) >= len(channels)

    def lack_contrast(self, channels: Sequence[Channel]) -> Bools:
        contrasts = np.array([self.at(channel).contrast for channel in channels])
        is_low: Bools = contrasts < _LOW_CONTRAST * np.median(contrasts)
        return is_low


@dataclass(frozen=True, eq=False)
class Comparison:
    channels: Sequence[Channel]
    looks: Looks

    @cached_property
    def registered(self) -> Registered:
        return in_register(list(map(self.looks.at, self.channels)), self._rounds.tolist())

    def lit(self, bits: Sequence[Channel], words: Bools) -> Bools:
        """(spots, bits): which of these channels each bright spot lights."""
        columns = {channel: index for index, channel in enumerate(self.channels)}
        return lit_bits(self._heights[:, [columns[bit] for bit in bits]], words)

    @cached_property
    def oddities(self) -> dict[Channel, str]:
        """Why each of those that seem to hold no bit seems so, with the surer reasons first."""
        reasons = {
            "shows no field of spots": self.has_no_spots,
            "is the same in every round": self._is_repeated,
            "shows the spots of all the others": (self._shared > _ANCHOR) | self.is_like_its_round,
            "shares no spots with the other rounds": self.is_unshared,
        }
        oddities: dict[Channel, str] = {}
        for reason, applies in reasons.items():
            for index in np.flatnonzero(applies).tolist():
                oddities.setdefault(self.channels[index], reason)
        return oddities

    @cached_property
    def has_no_spots(self) -> Bools:
        are_few = np.array([not self.looks.at(channel).has_spots for channel in self.channels])
        has_no_spots: Bools = self.looks.lack_contrast(self.channels) | are_few
        return has_no_spots

    @cached_property
    def is_unshared(self) -> Bools:
        is_unshared: Bools = self._shared < _UNSHARED
        return is_unshared

    @property
    def are_colours_strangers(self) -> bool:
        """Whether each colour's spots recur only in that colour, as they do if the colours are really fields."""
        is_compared = self._in_other_round & ~self._is_repeated & ~self._is_repeated[:, None]
        across = np.sort(self._correlations[is_compared & ~self._in_same_channel])[-_STRONGEST:]
        within = np.sort(self._correlations[is_compared & self._in_same_channel])[-_STRONGEST:]
        return bool(len(across) and len(within) and across.mean() < _UNSHARED * within.mean())

    @cached_property
    def _heights(self) -> Floats:
        return spot_heights(self.registered.spots)

    @cached_property
    def _rounds(self) -> np.ndarray:
        return np.array([channel.round_label for channel in self.channels])

    @cached_property
    def _in_other_round(self) -> Bools:
        in_other: Bools = self._rounds[:, None] != self._rounds
        return in_other

    @cached_property
    def _in_same_channel(self) -> Bools:
        labels = np.array([channel.label for channel in self.channels])
        in_same: Bools = labels[:, None] == labels
        return in_same

    @cached_property
    def _correlations(self) -> Floats:
        spots = self.registered.spots.reshape(len(self.channels), -1)
        spots = spots - spots.mean(axis=1, keepdims=True)
        spots /= np.linalg.norm(spots, axis=1, keepdims=True).clip(np.finfo(np.float32).tiny)
        with one_blas_thread():
            correlations: Floats = spots @ spots.T
        return correlations

    @cached_property
    def _is_repeated(self) -> Bools:
        is_repeated: Bools = self._mean_where(self._in_other_round & self._in_same_channel) > _REPEATED
        return is_repeated

    @property
    def is_like_its_round(self) -> Bools:
        """As in a round that lights every molecule in every colour."""
        is_alike: Bools = self._mean_where(~self._in_other_round & ~self._in_same_channel) > _REPEATED
        return is_alike

    @cached_property
    def _shared(self) -> Floats:
        """Each one's correlation with the spots of the other rounds, over that which is usual for a bit."""
        shared = self._mean_where(self._in_other_round & ~self.has_no_spots & ~self._is_repeated)
        usual = np.median(np.sort(shared)[len(shared) // 2 :])
        return shared / usual if usual > 0 else np.ones_like(shared)

    def _mean_where(self, where: Bools) -> Floats:
        means: Floats = (self._correlations * where).sum(axis=1) / where.sum(axis=1).clip(1)
        return means
