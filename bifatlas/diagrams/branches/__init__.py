"""Every branch in one parameter; and single branches and curves, for those who steer by hand.

Start at `families`, which collects the steps of one family, and then `diagram`.
"""
