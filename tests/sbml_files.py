"""Small SBML documents for the tests, with their formulas given as infix text."""

import libsbml

COMP = 'xmlns:comp="http://www.sbml.org/sbml/level3/version1/comp/version1" comp:required="true"'
_LISTS = {
    "functionDefinition": "FunctionDefinitions",
    "compartment": "Compartments",
    "species": "Species",
    "parameter": "Parameters",
    "initialAssignment": "InitialAssignments",
    "assignmentRule": "Rules",
    "rateRule": "Rules",
    "algebraicRule": "Rules",
    "reaction": "Reactions",
    "event": "Events",
}


def math(formula):
    return libsbml.writeMathMLToString(libsbml.parseL3Formula(formula)).partition("?>")[2]


def document(*elements, version=2, root="", model="", inside="", after=""):
    lists = dict.fromkeys(_LISTS.values(), "")
    for element in elements:
        lists[_LISTS[element[1:].split()[0].partition(">")[0]]] += element + "\n"
    body = "".join(f"<listOf{name}>\n{text}</listOf{name}>" for name, text in lists.items() if text)
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n'
        f'<sbml xmlns="http://www.sbml.org/sbml/level3/version{version}/core" level="3" '
        f'version="{version}" {root}>\n<model id="m" {model}>\n{body}{inside}</model>{after}</sbml>'
    )


def _flag(value):
    return str(bool(value)).lower()


def compartment(name, size):
    return f'<compartment id="{name}" size="{size}" spatialDimensions="3" constant="false"/>'


def species(name, home, more, is_amount=False, is_boundary=False):
    return (
        f'<species id="{name}" compartment="{home}" {more} constant="false" '
        f'hasOnlySubstanceUnits="{_flag(is_amount)}" boundaryCondition="{_flag(is_boundary)}"/>'
    )


def parameter(name, value=None, more=""):
    given = "" if value is None else f'value="{value}"'
    return f'<parameter id="{name}" {given} {more} constant="false"/>'


def function(name, formula):
    return f'<functionDefinition id="{name}">{math(formula)}</functionDefinition>'


def initially(name, formula):
    return f'<initialAssignment symbol="{name}">{math(formula)}</initialAssignment>'


def rule(name, formula):
    return f'<assignmentRule variable="{name}">{math(formula)}</assignmentRule>'


def rate(name, formula):
    return f'<rateRule variable="{name}">{math(formula)}</rateRule>'


def reaction(name, law, shares, local=None, more=""):
    def side(title, sign):
        references = "".join(
            f'<speciesReference species="{one}" stoichiometry="{abs(share)}" constant="true"/>'
            for one, share in shares.items()
            if share * sign > 0
        )
        return references and f"<listOf{title}>{references}</listOf{title}>"

    own = "".join(f'<localParameter id="{k}" value="{v}"/>' for k, v in (local or {}).items())
    own = own and f"<listOfLocalParameters>{own}</listOfLocalParameters>"
    return (
        f'<reaction id="{name}" reversible="false" {more}>{side("Reactants", -1)}'
        f"{side('Products', 1)}<kineticLaw>{math(law)}{own}</kineticLaw></reaction>"
    )


def event(name, trigger, sets, at_start=False, persistent=True, trigger_values=True, more=""):
    assignments = "".join(
        f'<eventAssignment variable="{one}">{math(value)}</eventAssignment>'
        for one, value in sets.items()
    )
    return (
        f'<event id="{name}" useValuesFromTriggerTime="{_flag(trigger_values)}">'
        f'<trigger initialValue="{_flag(not at_start)}" persistent="{_flag(persistent)}">'
        f"{math(trigger)}</trigger>{more}"
        f"<listOfEventAssignments>{assignments}</listOfEventAssignments></event>"
    )


DECAY = (parameter("x", 1), parameter("k", 0.5), rate("x", "-k*x"))
