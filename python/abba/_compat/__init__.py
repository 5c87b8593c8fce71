"""What exists only for an earlier release's sake. tests/released has what each stored.

decisions_0_2_0.py  `decide_as="0.2.0"`: decisions on one measurement, and edition 1 of its rules
decisions_0_3_0.py  the decisions that 0.3.0 wrote into a report, before there was a record
runs.py             the fields that earlier reports and journals lack, or spell otherwise
pickles.py          the names and the fields of the objects in earlier pickles
"""
