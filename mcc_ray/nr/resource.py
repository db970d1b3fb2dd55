"""All that one terminal is told about its sounding, as plain numbers."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Resource:
    """A periodic SRS resource on one port. The fields without a note are those of `Srs`.

    Attributes:
        period_slots: T_SRS.
        slot_offset: T_offset, the slot within the period.
        symbol: The first symbol in that slot, from 0.
        comb_offset: The first subcarrier of the comb.
        cyclic_shift: n_SRS^cs, of the 8, 12 or 6 that a comb of 2, 4 or 8 has.
    """

    c_srs: int
    b_srs: int
    b_hop: int
    n_rrc: int
    comb: int
    p_f: int
    k_f: int
    start_rb_hopping: bool
    repetition: int
    subcarrier_spacing_khz: int
    period_slots: int
    slot_offset: int
    symbol: int
    comb_offset: int
    cyclic_shift: int
