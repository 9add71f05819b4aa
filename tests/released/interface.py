"""Describes what the installed covcast offers to programs, and compares two such descriptions.

A description maps each module, class, function, command and route to lists of names.
"""

import dataclasses
import importlib
import inspect

import typer.main

import covcast
from covcast_service import cli, client
from covcast_service.settings import Settings


def describe(openapi):
    return {
        **_python(covcast),
        **_python(client),
        "presets": {"has": sorted(covcast.PRESETS)},
        "settings": {"has": sorted(Settings.model_fields)},
        **_commands(typer.main.get_command(cli.app), "covcast"),
        **_routes(openapi),
    }


def homes():
    """Return the public modules, each with the exported names that it defines."""
    found = {
        "covcast.whiteners.paths": ["DiagonalPath"],
        "covcast.skfolio": ["CovcastCovariance"],
    }
    for package in (covcast, client):
        for name in package.__all__:
            home = getattr(getattr(package, name), "__module__", "")
            if home.startswith("covcast") and "._" not in home:
                found.setdefault(home, []).append(name)
    return found


def moved(released_homes):
    """Return the names that can no longer be imported from where they were."""
    return [
        f"{module}.{name}"
        for module, names in released_homes.items()
        for name in names
        if not hasattr(importlib.import_module(module), name)
    ]


def breaks(released, present):
    """Return each way in which a program written for `released` could fail on `present`."""
    found = []
    for owner, then in released.items():
        if (now := present.get(owner)) is None:
            found.append(f"{owner} is gone")
            continue
        for verb, names in then.items():
            offered = now.get(verb, [])
            if verb == "requires":
                found += [f"{owner} now requires {name}" for name in offered if name not in names]
            elif verb == "in order":
                if offered[: len(names)] != names:
                    found.append(f"{owner} no longer takes {', '.join(names)} in this order")
            else:
                found += [f"{owner} no longer {verb} {n}" for n in names if n not in offered]
    return found


def _python(package):
    found = {package.__name__: {"has": sorted(package.__all__)}}
    for name in package.__all__:
        thing, owner = getattr(package, name), f"{package.__name__}.{name}"
        if inspect.isfunction(thing):
            found[owner] = _signature(thing)
        elif inspect.isclass(thing):
            fields = dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else ()
            members = {*dir(thing), *(field.name for field in fields)} - {*dir(Exception)}
            public = sorted(member for member in members if not member.startswith("_"))
            found[owner] = _signature(thing) | {"has": public}
            for member in public:
                if callable(method := getattr(thing, member, None)) and inspect.isroutine(method):
                    found[f"{owner}.{member}"] = _signature(method)
    return found


def _signature(function):
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:
        return {}
    named = [p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    return {
        "takes": [p.name for p in named],
        "in order": [p.name for p in named if p.kind is not p.KEYWORD_ONLY],
        "requires": [p.name for p in named if p.default is p.empty],
    }


def _commands(command, words):
    spellings = [word for p in command.params for word in (*p.opts, *p.secondary_opts)]
    found = {
        f"$ {words}": {
            "takes": [word for word in spellings if word.startswith("-")],
            "requires": [p.opts[0] for p in command.params if p.required],
        }
    }
    for name in command.list_commands(None) if hasattr(command, "list_commands") else ():
        found |= _commands(command.get_command(None, name), f"{words} {name}")
    return found


def _routes(openapi):
    def fields(schema, depth=0):
        if "$ref" in schema:
            schema = openapi["components"]["schemas"][schema["$ref"].split("/")[-1]]
        inner = [*schema.get("anyOf", ()), *schema.get("allOf", ()), schema.get("items")]
        names = {name for part in inner if part for name in fields(part, depth)}
        for key, part in schema.get("properties", {}).items():
            below = fields(part, depth + 1) if depth < 2 else ()
            names |= {key, *(f"{key}.{name}" for name in below)}
        return names

    def body(message):
        return fields(message.get("content", {}).get("application/json", {}).get("schema", {}))

    found = {}
    for path, operations in openapi["paths"].items():
        for method, operation in operations.items():
            parameters = operation.get("parameters", ())
            successes = [r for status, r in operation["responses"].items() if status[0] == "2"]
            found[f"{method.upper()} {path}"] = {
                "takes": [p["name"] for p in parameters],
                "requires": [p["name"] for p in parameters if p.get("required")],
                "reads": sorted(body(operation.get("requestBody", {}))),
                "gives": sorted(set().union(*map(body, successes))),
            }
    return found
