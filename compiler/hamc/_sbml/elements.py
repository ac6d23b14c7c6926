"""Reads the elements of a flat SBML model into a `Network`, and refuses those that hamc lacks."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import libsbml

from .._base.errors import warn
from .formulas import Formula, Refusal, apply, condition
from .mathml import Mathematics, number
from .network import Kind, Network, Quantity, SbmlEvent, Species


def read_network(model: Any, file: str) -> Network:
    reader = _Reader(model, Network(_heading(model, file)))
    reader.declare()
    reader.read_rules()
    for reaction in model.getListOfReactions():
        reader.read_reaction(reaction)
    reader.read_values()
    for event in model.getListOfEvents():
        reader.read_event(event)
    for omission in _omissions(model):
        warn(f"{file}: {omission}")
        reader.network.heading.append(f"Note: {omission}")
    return reader.network


def described(element: Any) -> str:
    """Such as `the event 'dose' (line 40)`."""
    is_named = element.isSetIdAttribute() or element.isSetId()
    name = f" {element.getIdAttribute() or element.getId()!r}" if is_named else ""
    line = f" (line {element.getLine()})" if element.getLine() else ""
    return f"the {element.getElementName()}{name}{line}"


def _heading(model: Any, file: str) -> list[str]:
    level = f"SBML Level {model.getLevel()} Version {model.getVersion()}"
    # hamc's own words start each line, so that no name can pass for a comment that hamc reads.
    name = model.getName() or model.getId()
    lines = [name and f"Model: {name}", f"Imported from {file} ({level})."]
    for term in map(model.getCVTerm, range(model.getNumCVTerms())):
        is_source = term.getModelQualifierType() in (libsbml.BQM_IS, libsbml.BQM_IS_DESCRIBED_BY)
        if is_source or term.getBiologicalQualifierType() == libsbml.BQB_IS_DESCRIBED_BY:
            lines += [f"Source: {term.getResourceURI(n)}" for n in range(term.getNumResources())]
    return list(filter(None, lines))


def _omissions(model: Any) -> Iterator[str]:
    """What the file states and the equations do not have."""
    if constraints := list(model.getListOfConstraints()):
        more = f" and {len(constraints) - 1} more" * (len(constraints) > 1)
        yield f"{described(constraints[0])}{more} will not be tested along the solution."
    for function in model.getListOfFunctionDefinitions():
        if "sbml.org/annotations/distribution" in function.getAnnotationString():
            yield f"{described(function)} stands for a random number. hamc uses its fixed formula."
    formulas = [*model.getListOfInitialAssignments(), *model.getListOfRules()]
    for event in model.getListOfEvents():
        if event.getTrigger() is None or not event.getTrigger().isSetMath():
            yield f"{described(event)} has no trigger, so it is left out."
        formulas += event.getListOfEventAssignments()
    for element in formulas:
        if not element.isSetMath():
            yield f"{described(element)} has no formula, so it is left out."


class _Reader:
    def __init__(self, model: Any, network: Network) -> None:
        self._model, self._mathematics = model, Mathematics(model)
        self._quantities = network.quantities
        self._declared: dict[str, Any] = {}
        self.network = network

    def declare(self) -> None:
        model = self._model
        references = [
            reference
            for reaction in model.getListOfReactions()
            for reference in (*reaction.getListOfReactants(), *reaction.getListOfProducts())
            if reference.isSetId() and model.getLevel() > 2
        ]
        groups: list[tuple[Kind, Any]] = [
            ("compartment", model.getListOfCompartments()),
            ("species", model.getListOfSpecies()),
            ("parameter", [*model.getListOfParameters(), *references]),
            ("reaction", model.getListOfReactions()),
        ]
        for kind, elements in groups:
            for element in elements:
                name, label = element.getId(), element.getName()
                is_news = label and _letters(label) != _letters(name)
                self._quantities[name] = Quantity(kind, label if is_news else "")
                self._declared[name] = element
        for species in model.getListOfSpecies():
            is_amount = species.getHasOnlySubstanceUnits() or self._is_in_a_point(species)
            self.network.species[species.getId()] = Species(
                None if is_amount else species.getCompartment(),
                species.getConversionFactor() or model.getConversionFactor() or 1.0,
            )

    def read_rules(self) -> None:
        for assignment in self._model.getListOfInitialAssignments():
            value = self._mathematics.of(assignment, described(assignment))
            self._quantities[assignment.getSymbol()].initial = value
        for rule in self._model.getListOfRules():
            value = self._mathematics.of(rule, described(rule))
            if value is None:
                continue
            if rule.isAlgebraic():
                raise Refusal(
                    f"{described(rule)} cannot be imported: hamc does not solve algebraic "
                    "equations. Solve it for its unknown, and make that an assignment rule."
                )
            if rule.isRate():
                self._quantities[rule.getVariable()].rate = value
            else:
                self._quantities[rule.getVariable()].rule = value

    def read_reaction(self, reaction: Any) -> None:
        name, owner, law = reaction.getId(), described(reaction), reaction.getKineticLaw()
        if reaction.isSetFast() and reaction.getFast():
            raise Refusal(
                f"{owner} is fast, and hamc does not hold reactions at equilibrium. "
                "Remove `fast`, and give it large rate constants."
            )
        if law is None or not law.isSetMath():
            raise Refusal(f"{owner} has no kinetic law, so its rate is unknown. Give it one.")
        scope = {}
        for local in map(law.getParameter, range(law.getNumParameters())):
            value = number(local.getValue(), described(local)) if local.isSetValue() else None
            wanted = f"{name}_{local.getId()}"
            scope[local.getId()] = self.network.add(wanted, Quantity("parameter", initial=value))
        self._quantities[name].rule = self._mathematics.of(law, owner, scope)
        sides = (-1.0, reaction.getListOfReactants()), (1.0, reaction.getListOfProducts())
        for sign, references in sides:
            for reference in references:
                if self._declared[reference.getSpecies()].getBoundaryCondition():
                    continue
                net = self.network.species[reference.getSpecies()].stoichiometry
                old, new = net.get(name, 0.0), apply("*", sign, self._share(reference, owner))
                do_cancel = isinstance(old, float) and isinstance(new, float) and old == -new
                net[name] = 0.0 if do_cancel else apply("+", old, new)

    def read_values(self) -> None:
        """The attributes, where no rule or initial assignment overrides them."""
        for name, element in self._declared.items():
            one = self._quantities[name]
            if one.rule is not None or one.initial is not None:
                continue
            if one.kind == "species":
                one.initial = self._species_value(element)
            elif one.kind == "compartment":
                one.initial = _attribute(element, "Size")
            else:
                is_parameter = element.getTypeCode() == libsbml.SBML_PARAMETER
                one.initial = _attribute(element, "Value" if is_parameter else "Stoichiometry")

    def read_event(self, event: Any) -> None:
        owner, trigger = described(event), event.getTrigger()
        holds = self._mathematics.of(trigger, owner)
        if holds is None:
            return
        for what, is_there in (
            ("a delay", self._mathematics.of(event.getDelay(), owner) not in (None, 0.0)),
            ("a priority", self._mathematics.of(event.getPriority(), owner) is not None),
        ):
            if is_there:
                raise Refusal(
                    f"{owner} has {what}, and hamc's events apply at once, in the file's order. "
                    "Remove that if the model allows."
                )
        assignments = {}
        for assignment in event.getListOfEventAssignments():
            if (value := self._mathematics.of(assignment, owner)) is not None:
                assignments[assignment.getVariable()] = value
        if assignments:
            self.network.events.append(
                SbmlEvent(
                    event.getId() or f"event{len(self.network.events) + 1}",
                    condition(holds),
                    assignments,
                    may_fire_at_start=not trigger.getInitialValue(),
                    is_persistent=trigger.getPersistent(),
                    uses_trigger_values=event.getUseValuesFromTriggerTime(),
                )
            )

    def _share(self, reference: Any, owner: str) -> Formula:
        if reference.getId() in self._declared:
            return str(reference.getId())
        if (value := self._mathematics.of(reference.getStoichiometryMath(), owner)) is not None:
            return value
        if self._model.getLevel() > 2 and not reference.isSetStoichiometry():
            raise Refusal(f"{owner} has no stoichiometry for {reference.getSpecies()!r}. Add it.")
        share = number(reference.getStoichiometry(), f"a stoichiometry of {owner}")
        return apply("/", share, float(reference.getDenominator()))

    def _is_in_a_point(self, species: Any) -> bool:
        """A compartment with no dimensions has no size, unless Level 3 gives it one."""
        name = species.getCompartment()
        compartment = self._declared[name]
        is_set = self._model.getInitialAssignment(name) or self._model.getRule(name)
        has_size = compartment.isSetSize() or is_set
        return compartment.getSpatialDimensionsAsDouble() == 0 and not has_size

    def _species_value(self, species: Any) -> Formula | None:
        """The file may give an amount where the id is a concentration, or the other way round."""
        name, home = species.getId(), species.getCompartment()
        given = "Amount" if species.isSetInitialAmount() else "Concentration"
        value: Formula | None = _attribute(species, f"Initial{given}")
        if not value or (given == "Amount") == (self.network.species[name].compartment is None):
            return value
        if self._quantities[home].initial == 1.0:  # the number is then the id's own value too
            stated = Quantity("parameter", f"the initial {given.lower()} of {name}", initial=value)
            value = self.network.add(f"{name}_initial", stated)
        return apply("/" if given == "Amount" else "*", value, home)


def _attribute(element: Any, name: str) -> float | None:
    if not getattr(element, f"isSet{name}")():
        return None
    return number(getattr(element, f"get{name}")(), described(element))


def _letters(text: str) -> str:
    return "".join(filter(str.isalnum, text)).casefold()
