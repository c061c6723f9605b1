from infantbrain.domain.structures import PAIRED, STRUCTURES


def test_only_the_pallidum_has_a_colour_for_each_side():
    sides = [(STRUCTURES[left], STRUCTURES[right]) for left, right, *_ in PAIRED.values()]
    differing = {
        each.name: each.colour for pair in sides if pair[0].colour != pair[1].colour for each in pair
    }
    assert differing == {"Left-Pallidum": (12, 48, 255), "Right-Pallidum": (13, 48, 255)}
