"""Which rows depend on which: the built-in effects that the rows allow, and a user's weights matched to them."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from censar.common.arguments import argument, setting
from censar.common.errors import InputError
from censar.common.notes import Note, caution, information
from censar.common.phrases import listed, listing, quote
from censar.data.design.formula import Parts
from censar.data.design.hints import spell
from censar.data.design.settings import Settings
from censar.data.design.sources import YearColumns
from censar.data.messages import DesignError, Log
from censar.data.weights.weights import Weights
from censar.models.directed import Directed
from censar.models.rows import Rows
from censar.models.separation import terms_in
from censar.models.structures.choice import structure_for
from censar.models.structures.contract import Structure

_BYTES_PER_ENTRY = 12  # of a sparse factor: the value and its row
_ALIKE = 1e-10  # the squared distance, between matrices of length 1, that only rounding explains


def build_structure(view: YearColumns, settings: Settings) -> tuple[Structure, list[Note]]:
    """Return the structure and the notes on it."""
    weights = settings.weights
    if taken := reserved_effects(view.rows).intersection(weights):
        raise InputError(
            f"{argument('weights')}: {min(taken)!r} is the name of a built-in effect. Choose another name."
        )
    log = Log()
    with log.attempt():
        built_in, notes = _built_in(view, settings.effects)
    with log.attempt():
        matrices, of_weights = match_weights(view, weights, view.rows)
    log.stop_if_problems()
    if settings.effects is None:
        built_in, of_countries = _without_replaced(view.rows, built_in, settings.parts)
        notes += of_countries
    structure = structure_for(view.rows, built_in, matrices)
    check_distinct(structure, view.when)
    if not view.rows.effects and not weights:
        finding = (
            f"The rows are {view.nouns.rows} and have no {setting('weights', ...)}, so they are taken as independent."
        )
        notes.append(information("independent rows", finding))
    return structure, [*notes, *of_weights]


def match_weights(
    view: YearColumns, weights: Mapping[str, Weights], rows: Rows
) -> tuple[dict[str, sparse.csr_array], list[Note]]:
    """Return each matrix among the rows, and the notes of reading and of matching it."""
    known = (*view.panel.labels, *view.panel.left_out, *rows.labels)
    when = _when(view)
    log = Log()
    matrices = {}
    notes = []
    for name, source in weights.items():
        try:
            matrices[name], of_matching = source.matrix(rows, known)
        except InputError as error:
            log.problem("weights", f"Weights {quote(name)}{when}: {error}", name)
            continue
        notes += [note.reworded(f"Weights {quote(name)}: {note}") for note in source.notes]
        notes += [note.reworded(f"Weights {quote(name)}{when}: {note}") for note in of_matching]
    log.stop_if_problems()
    return matrices, notes


def cost_warnings(structure: Structure, where: str) -> list[Note]:
    """Warn of weights whose sparse factors are nearly dense."""
    if not structure.user_weights or (cost := structure.heavy_cost()) is None:
        return []
    finding = (
        f"The weights {listed(map(quote, structure.user_weights))} will make a fit{where} slow. It factorises them "
        f"dozens of times or more, each time with some {cost.multiplications:.0e} multiplications and "
        f"{cost.entries * _BYTES_PER_ENTRY / 1e6:,.0f} MB or more. Where links join rows that share no neighbours, as "
        "random links do, twice the rows take eight times as long. Fewer rows, or fewer such links, are quicker."
    )
    return [caution("slow weights", finding, *structure.user_weights)]


def _when(view: YearColumns) -> str:
    """Name the year only if the rows may differ between years, so that a run says once what holds in all."""
    panel = view.panel
    same_members = all(len(members) == len(panel.labels) for members in panel.members.values())
    return "" if same_members and not panel.possible else view.when


def reserved_effects(rows: Rows) -> set[str]:
    """Return the names that neither a user's weights nor, after ``rho_``, a covariate may have."""
    return {*Directed.effects, *rows.effects}


def built_in_effects(structure: Structure) -> tuple[str, ...]:
    return tuple(effect for effect in structure.effects if effect not in structure.user_weights)


def _has_neighbours(rows: Rows, effect: str) -> bool:
    links, shares = rows.neighbours(effect)
    return bool(shares.any() or (links is not None and links.nnz))


def _check_own_effects(rows: Rows, effects: tuple[str, ...]) -> None:
    if foreign := [effect for effect in effects if effect not in rows.effects]:
        remedy = f"choose among {listing(rows.effects)}" if rows.effects else f"give {setting('weights', ...)}"
        raise InputError(
            f"These rows are {rows.description}, which have no effect {listed(map(quote, foreign))}. Leave out "
            f"{argument('effects')}, {'or' if rows.effects else 'and'} {remedy}."
        )


def _built_in(view: YearColumns, effects: tuple[str, ...] | None) -> tuple[tuple[str, ...], list[Note]]:
    """Leave out a default effect that no row has a neighbour for, and refuse one that was asked for."""
    wanted = tuple(view.rows.effects) if effects is None else effects
    _check_own_effects(view.rows, wanted)
    possible = tuple(effect for effect in wanted if _has_neighbours(view.rows, effect))
    reasons = {effect: view.rows.effects[effect] + _when(view) for effect in wanted if effect not in possible}
    if view.panel.bipartite and "reciprocity" in reasons:
        reasons["reciprocity"] = "in a bipartite network no pair has a reverse"
    if effects is not None and reasons:
        raise DesignError(
            "no neighbours",
            f"The effect {listed(map(quote, reasons))} cannot be fitted: {listed(reasons.values())}. Leave it out, "
            f"with {effects_option(possible)}.",
            *reasons,
        )
    return possible, [
        information("effect left out", f"The {effect} effect was left out: {reason}.", effect)
        for effect, reason in reasons.items()
    ]


def _without_replaced(
    rows: Rows, built_in: tuple[str, ...], formulas: tuple[Parts, ...]
) -> tuple[tuple[str, ...], list[Note]]:
    """Leave out the default effect of a side that has country effects, since both measure the same variation."""
    kept = list(built_in)
    log = Log()
    for side, effect in rows.side_effects.items():
        in_formula = [side in parts.sides for parts in formulas]
        if effect in kept and all(in_formula):
            kept.remove(effect)
            finding = (
                f"{spell(side)} replaces the {effect} effect. To fit both, name the effects: "
                f"{effects_option(built_in)}."
            )
            log.inform("effect replaced", finding, effect)
        elif effect in kept and any(in_formula):
            finding = (
                f"The {effect} effect stays beside {spell(side)}, since the hurdle's parts share their effects and "
                f"only one of them has that term. To leave the effect out of both, choose the {argument('effects')}."
            )
            log.inform("effect not replaced", finding, effect)
    return tuple(kept), log.notes


def effects_option(effects: tuple[str, ...]) -> str:
    """Spell the argument that asks for just these built-in effects."""
    return setting("effects", list(effects) or ())


def check_distinct(structure: Structure, where: str) -> None:
    """Refuse a matrix that is empty, or is a combination of others. ``where`` says among which rows."""
    effects = structure.effects
    if not effects:
        return
    inner_products = structure.column_products.mean(axis=-1)
    lengths = np.sqrt(inner_products.diagonal())
    if empty := [effect for effect, length in zip(effects, lengths, strict=True) if length == 0]:
        remedies = []
        built_in = built_in_effects(structure)
        if not set(empty).isdisjoint(built_in):
            remedies.append(f"use {effects_option(tuple(effect for effect in built_in if effect not in empty))}")
        if of_user := [effect for effect in empty if effect not in built_in]:
            remedies.append(f"take {listed(map(quote, of_user))} out of {argument('weights')}")
        raise DesignError(
            "no neighbours",
            f"No row has a neighbour under {listed(map(quote, empty))}{where}, so there is nothing for its rho to "
            f"measure. To fit the rest, {listed(remedies)}.",
            *empty,
        )
    distances, directions = np.linalg.eigh(inner_products / np.outer(lengths, lengths))
    if tied := terms_in(directions[:, distances < _ALIKE].round(4), effects):
        relation = "are the same matrix, up to a factor" if len(tied) == 2 else "repeat or combine one another"
        raise DesignError(
            "repeated weights",
            f"The weights of {listed(map(quote, tied))} {relation}{where}, so their rho cannot be told apart. Take "
            f"one out of {argument('weights')} or {argument('effects')}.",
            *tied,
        )
