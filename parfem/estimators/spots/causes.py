"""Why the stress at a place is rough."""

from enum import IntEnum


class Cause(IntEnum):
    """Where several apply, the later one is named. From `KINK` on, the stress grows without limit."""

    NONE = -1
    BOUNDED_RIM = 0  # a load jumps, and the stress with it
    END_FACE = 1  # a shear force or a torque is spread over a section, otherwise than the body would carry it
    KINK = 2
    LOAD_RIM = 3
    SPRING_RIM = 4
    MATERIALS = 5
    SUPPORT_UNLESS_SHEARED = 6  # the edge of a sliding face or a square clamp, which shear along it leaves smooth
    SUPPORT = 7
    CONTACT_EDGE = 8
    INNER_CORNER = 9
    POINT = 10


IN_WORDS = {
    Cause.KINK: "a kink of a faceted mesh",
    Cause.LOAD_RIM: "the rim of a load",
    Cause.SPRING_RIM: "the rim of a spring",
    Cause.MATERIALS: "a corner between materials",
    Cause.SUPPORT_UNLESS_SHEARED: "the edge of a support",
    Cause.SUPPORT: "the edge of a support",
    Cause.CONTACT_EDGE: "the sharp edge of a contact",
    Cause.INNER_CORNER: "a sharp inner corner",
    Cause.POINT: "a point load or support",
}
CURES = {
    Cause.KINK: "give mesh.geometry, so that the mesh follows the true surface",
    Cause.LOAD_RIM: "let the load's shear fall to zero at its rim",
    Cause.SPRING_RIM: "let the stiffness fall to zero at the rim, or model the part that holds this one",
    Cause.MATERIALS: "round the joint",
    Cause.SUPPORT_UNLESS_SHEARED: "model the part that holds this one, with its fillet",
    Cause.SUPPORT: "model the part that holds this one, with its fillet",
    Cause.CONTACT_EDGE: "round that edge with a gap that opens towards it, or ask for the limit load",
    Cause.INNER_CORNER: "round the corner",
    Cause.POINT: "spread it over a face",
}
