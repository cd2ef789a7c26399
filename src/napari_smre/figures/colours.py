"""The colours of the confirmation's marks, wherever they are drawn.

They are from Okabe and Ito's palette, and differ in lightness as well as in hue, so that they stay
apart under every common kind of colour blindness.
"""

CONFIRMED, UNCONFIRMED, GAP = "#56B4E9", "#D55E00", "#F0E442"

MARK_COLOURS = {1: CONFIRMED, 2: UNCONFIRMED, 3: GAP}  # by label
MARK_NAMES = {1: "confirmed", 2: "not confirmed", 3: "confirmed gap"}
