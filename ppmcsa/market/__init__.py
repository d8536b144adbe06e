"""The market in the clear: bidders, groups, the two mechanisms and their outcome."""
