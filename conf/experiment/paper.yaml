# @package _global_
# The two figures of the paper: the defaults of config.yaml.
