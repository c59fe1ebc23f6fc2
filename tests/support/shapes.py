"""The shape of a stored format: the place of every key, and the values that it may have."""

from msgspec import inspect

_LEAST, _MOST = ("ge", "gt", "min_length"), ("le", "lt", "max_length")


def places(info, place=""):
    """Each type that a file may have, with its place, such as `.scenario.air.links[].snr_db`."""
    match info:
        case inspect.Metadata():
            yield from places(info.type, place)
            return
        case inspect.UnionType():
            for each in info.types:
                yield from places(each, place)
            return
    yield place, info
    match info:
        case inspect.StructType():
            for field in info.fields:
                yield from places(field.type, f"{place}.{field.encode_name}")
        case inspect.DictType():
            yield from places(info.value_type, f"{place}[]")
        case inspect.CollectionType():
            yield from places(info.item_type, f"{place}[]")
        case inspect.TupleType():
            for index, each in enumerate(info.item_types):
                yield from places(each, f"{place}[{index}]")


def shape_of(kind):
    """By place, what JSON has there: each kind of value with its bounds, or each choice."""
    shape = {}
    for place, info in places(inspect.type_info(kind)):
        shape.setdefault(place, {}).update(_values_of(info))
    shape.pop(".format_version", None)  # which a struct need not have
    return shape


def _values_of(info):
    match info:
        case inspect.LiteralType():
            return {repr(each): {} for each in info.values}
        case inspect.EnumType():
            return {repr(each.value): {} for each in info.cls}
        case inspect.StructType():
            return {f"{'row' if info.array_like else 'table'} {info.tag or ''}".strip(): {}}
    name = "list" if isinstance(info, inspect.CollectionType) else type(info).__name__
    bounds = {key: getattr(info, key, None) for key in (*_LEAST, *_MOST, "pattern")}
    return {name.removesuffix("Type").lower(): {k: v for k, v in bounds.items() if v is not None}}


def losses(pinned, today):
    """Why a file of the pinned shape may not fit today's."""
    for place, values in pinned.items():
        if place not in today:
            yield f"{place} is gone"
            continue
        for value, bounds in values.items():
            if value not in today[place]:
                yield f"{place} no longer takes {value}"
            elif not all(_allows(*each, bounds) for each in today[place][value].items()):
                yield f"{place} has narrowed from {bounds} to {today[place][value]}"


def _allows(key, bound, earlier):
    if key not in earlier or key == "pattern":
        return earlier.get(key) == bound
    return bound <= earlier[key] if key in _LEAST else bound >= earlier[key]
