"""How each kind of stream turns its readings into bins. A cohort picks its binner once.

All bin a tally of their readings alike, which decides when bins close and what is late. Readings
that have names also wait in the stream's `Network`, from which a closed bin gets its value.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from tocsin.domain.input.links import Links
from tocsin.domain.input.ratios import denominators_among
from tocsin.domain.settings.streams import Settings
from tocsin.engine.binning.bins import Groups, bin_alone
from tocsin.engine.state.network import Network, self_loops
from tocsin.engine.state.records import NEVER
from tocsin_detectors.arrays import Bools, Records, converted
from tocsin_detectors.contract import Batch
from tocsin_detectors.traffic import Cells

Networks = Mapping[int, Network]
# Told of a row whose counts are far above their `of`. It answers whether to leave those bins out.
Doubter = Callable[[int], bool]


class Binner:
    """For readings that have no names, and are their own tally."""

    has_names = False

    def __init__(self, settings: Settings) -> None:
        self.settings = settings

    def tally(self, readings: Records, links: Links | None) -> Records:
        return readings

    def finish(self, networks: Networks, closed: Groups) -> Groups:
        """Give bins that have just closed their values."""
        return closed

    def complete(self, networks: Networks, batch: Batch, doubt: Doubter) -> Batch:
        """The same, for what can wait until the bins are judged."""
        return batch

    def bins_alone(self, readings: Records, links: Links | None) -> Records:
        """The stream's own bins that these readings make on their own."""
        return bin_alone(self.settings, self.tally(readings, links))

    def cells_alone(
        self, readings: Records, links: Links | None, chosen: Bools | None = None
    ) -> Cells | None:
        """Likewise the cells, of the chosen readings, if its detector takes any."""
        if not (links and self.settings.is_network):
            return None
        chosen = np.ones(len(readings), bool) if chosen is None else chosen
        network = self._network_of(readings[chosen], links[chosen])
        return network.take_before(self.settings, NEVER)

    def _network_of(self, readings: Records, links: Links | None) -> Network:
        network = Network()
        if links:
            network.add(self.settings, readings, links, np.ones(len(readings), bool))
        return network


class _Cells(Binner):
    """For a network or a vector. A feature counts 1, and a self-loop 0."""

    has_names = True

    def tally(self, readings: Records, links: Links | None) -> Records:
        if not links:
            return readings
        counted = readings.copy()
        if self.settings.has_features:
            counted["value"][~np.isnan(readings["value"])] = 1
        counted["value"][self_loops(self.settings, links)] = 0
        return counted


class _Sums(_Cells):
    def finish(self, networks: Networks, closed: Groups) -> Groups:
        for row, start, stop in zip(closed.rows, closed.starts, closed.stops, strict=True):
            networks[row].sum_into(self.settings, closed.records[start:stop])
        return closed

    def bins_alone(self, readings: Records, links: Links | None) -> Records:
        if len(bins := super().bins_alone(readings, links)):
            super()._network_of(readings, links).sum_into(self.settings, bins)
        return bins

    def _network_of(self, readings: Records, links: Links | None) -> Network:
        network = super()._network_of(readings, links)
        if self.settings.sums_edges:
            network.sum_into(self.settings, super().bins_alone(readings, links))
        return network


class _Shares(_Cells):
    """Only the denominators count."""

    def tally(self, readings: Records, links: Links | None) -> Records:
        counted = super().tally(readings, links)
        if links:
            counted["value"][~denominators_among(links)] = np.nan
        return counted

    def complete(self, networks: Networks, batch: Batch, doubt: Doubter) -> Batch:
        value, of = batch.value.copy(), batch.value.copy()
        for row, start, stop in zip(batch.rows, batch.starts, batch.stops, strict=True):
            if stop > start:
                own, features = slice(start, stop), networks[row].features
                value[own], of[own], is_no_share = features.shares(
                    self.settings, batch.index[own], value[own]
                )
                if is_no_share.any() and doubt(int(row)):
                    value[own][is_no_share] = np.nan
        return replace(batch, value=value, denominators=of)

    def bins_alone(self, readings: Records, links: Links | None) -> Records:
        if not len(bins := super().bins_alone(readings, links)):
            return bins
        shares = converted(bins, np.dtype([*bins.dtype.descr, ("of", "<f8")]))
        features = self._network_of(readings, links).features
        shares["value"], shares["of"], is_no_share = features.shares(
            self.settings, bins["index"].copy(), bins["value"]
        )
        shares["value"][is_no_share] = np.nan
        return shares


def binner_of(settings: Settings) -> Binner:
    if settings.is_ratio:
        return _Shares(settings)
    return (_Sums if settings.is_sum else _Cells if settings.capacity else Binner)(settings)
