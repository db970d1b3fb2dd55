"""A terminal's sounding as TS 38.331 signals it, in ASN.1's JSON encoding rules (X.697)."""

import math
from typing import Any

from mcc_ray.common.errors import InputError
from mcc_ray.nr.frame import SYMBOLS_A_SLOT
from mcc_ray.nr.resource import Resource

_ALPHAS = {0.0: "alpha0", 1.0: "alpha1"} | {n / 10: f"alpha0{n}" for n in range(4, 10)}
_P0_DBM = range(-202, 25, 2)


def srs_config(resource: Resource, p0_dbm: float, alpha: float) -> dict[str, Any]:
    """Return a whole `SRS-Config`: the resource, and a periodic set with its power control.

    Its usage is `codebook`, which needs no capability on one port. Its `sequenceId` is 0. Cyclic
    shifts are orthogonal only within one sequence, so all terminals of a cell must keep one id.
    """
    resource_set = {
        "srs-ResourceSetId": 0,
        "srs-ResourceIdList": [0],
        "resourceType": {"periodic": {}},
        "usage": "codebook",
        **power_fields(p0_dbm, alpha),
    }
    return {
        "srs-ResourceSetToAddModList": [resource_set],
        "srs-ResourceToAddModList": [_srs_resource(resource)],
    }


def power_fields(p0_dbm: float, alpha: float) -> dict[str, Any]:
    """Return the fields of a resource set for the power control of TS 38.213, clause 7.3.1.

    Raises:
        InputError: RRC has no such value.
    """
    nearest_alpha = min(_ALPHAS, key=lambda each: abs(each - alpha))
    if not math.isclose(nearest_alpha, alpha):
        raise InputError(
            f"alpha: RRC can signal 0, and 0.4 to 1 in steps of 0.1, but not {alpha:g}. "
            f"The nearest is {nearest_alpha:g}."
        )
    nearest_dbm = min(_P0_DBM, key=lambda each: abs(each - p0_dbm))
    if nearest_dbm != p0_dbm:
        raise InputError(
            f"p0_dbm: RRC can signal the even numbers from -202 to 24, but not {p0_dbm:g}. "
            f"The nearest is {nearest_dbm}."
        )
    return {"alpha": _ALPHAS[nearest_alpha], "p0": nearest_dbm}


def summary_fields(resource: Resource) -> dict[str, Any]:
    """Return the main fields of an `SRS-Resource` by their paths, for a reader."""
    whole = _srs_resource(resource)
    found: dict[str, Any] = {"transmissionComb": f"n{resource.comb}"}
    if resource.comb == 8:
        found = {"transmissionComb-n8-r17": "present"}
    found |= _by_path(whole, "resourceMapping") | _by_path(whole, "freqDomainPosition")
    found |= _by_path(whole, "freqHopping")
    found["resourceType.periodic.periodicityAndOffset-p"] = f"sl{resource.period_slots}"
    if resource.p_f > 1:
        found |= _by_path(whole, "partialFreqSounding-r17")
    return found


def _by_path(fields: dict[str, Any], name: str) -> dict[str, Any]:
    value = fields[name]
    if not isinstance(value, dict):
        return {name: value}
    return {f"{name}.{path}": leaf for key in value for path, leaf in _by_path(value, key).items()}


def _srs_resource(resource: Resource) -> dict[str, Any]:
    symbols = f"n{resource.repetition}"
    offset = resource.slot_offset if resource.period_slots > 1 else None
    fields: dict[str, Any] = {
        "srs-ResourceId": 0,
        "nrofSRS-Ports": "port1",
        **_comb_fields(resource),
        "resourceMapping": {
            "startPosition": SYMBOLS_A_SLOT - 1 - resource.symbol,
            "nrofSymbols": symbols,
            "repetitionFactor": symbols,
        },
        "freqDomainPosition": resource.n_rrc,
        "freqDomainShift": 0,
        "freqHopping": {"c-SRS": resource.c_srs, "b-SRS": resource.b_srs, "b-hop": resource.b_hop},
        "groupOrSequenceHopping": "neither",
        "resourceType": {
            "periodic": {"periodicityAndOffset-p": {f"sl{resource.period_slots}": offset}}
        },
        "sequenceId": 0,
    }
    if resource.p_f > 1:
        part = {f"startRBIndexAndFreqScalingFactor{resource.p_f}-r17": resource.k_f}
        partial: dict[str, Any] = {"startRBIndexFScaling-r17": part}
        if resource.start_rb_hopping:
            partial["enableStartRBHopping-r17"] = "enable"
        fields["partialFreqSounding-r17"] = partial
    return fields


def _comb_fields(resource: Resource) -> dict[str, Any]:
    def place(suffix: str, offset: int, shift: int) -> dict[str, int]:
        return {f"combOffset-{suffix}": offset, f"cyclicShift-{suffix}": shift}

    own = resource.comb_offset, resource.cyclic_shift
    if resource.comb == 8:  # The older field is mandatory, and the terminal ignores it.
        return {
            "transmissionComb": {"n2": place("n2", 0, 0)},
            "transmissionComb-n8-r17": place("n8-r17", *own),
        }
    name = f"n{resource.comb}"
    return {"transmissionComb": {name: place(name, *own)}}
