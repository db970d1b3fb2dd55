"""A sounding in the terms of other tools: MATLAB's 5G Toolbox, and srsRAN's base station."""

from mcc_ray.nr.resource import Resource


def matlab_script(resource: Resource, resource_blocks: int) -> str:
    """Return statements that make an `nrCarrierConfig` and an `nrSRSConfig`.

    The carrier has this width, and stands at the first slot in which the terminal sounds.
    """
    carrier = {
        "SubcarrierSpacing": resource.subcarrier_spacing_khz,
        "NSizeGrid": resource_blocks,
        "NSlot": resource.slot_offset,
    }
    srs = {
        "CSRS": resource.c_srs,
        "BSRS": resource.b_srs,
        "BHop": resource.b_hop,
        "NRRC": resource.n_rrc,
        "KTC": resource.comb,
        "KBarTC": resource.comb_offset,
        "CyclicShift": resource.cyclic_shift,
        "SRSPeriod": f"[{resource.period_slots} {resource.slot_offset}]",
        "NumSRSSymbols": resource.repetition,
        "SymbolStart": resource.symbol,
        "Repetition": resource.repetition,
    }
    if resource.p_f > 1:  # Older releases of the 5G Toolbox lack these.
        srs["FrequencyScalingFactor"] = resource.p_f
        srs["StartRBIndex"] = resource.k_f
        srs["EnableStartRBHopping"] = str(resource.start_rb_hopping).lower()
    lines = [
        "carrier = nrCarrierConfig;",
        *(f"carrier.{name} = {value};" for name, value in carrier.items()),
        "srs = nrSRSConfig;",
        *(f"srs.{name} = {value};" for name, value in srs.items()),
    ]
    return "\n".join(lines)


def srsran_settings(resource: Resource, sounding_symbols: int, cyclic_shifts: int) -> str | None:
    """Return the YAML for srsRAN 25.10, or None if it cannot sound like this.

    srsRAN does not hop, has combs of 2 and 4 and at most 6 cyclic shifts, and assigns its
    terminals' places itself.
    """
    if resource.b_srs or resource.p_f > 1 or resource.comb == 8 or cyclic_shifts > 6:
        return None
    settings = {
        "srs_period_ms": resource.period_slots * 15 / resource.subcarrier_spacing_khz,
        "srs_tx_comb": resource.comb,
        "srs_nof_sym_per_resource": resource.repetition,
        "srs_max_nof_sym_per_slot": sounding_symbols,
        "srs_cyclic_shift_reuse": cyclic_shifts,
    }
    lines = (f"    {name}: {value:g}" for name, value in settings.items())
    return "\n".join(["cell_cfg:", "  srs:", *lines])
