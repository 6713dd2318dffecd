# @package _global_
# y is A x + w itself.
sensor: null
