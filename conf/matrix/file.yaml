# @package _global_
# Your own matrix, or a stack of them that trials take in turn.
matrix:
  _target_: pipeline.matrices.File
  path: null # FILE or FILE:NAME, in any format of `vampbench solve`
  axis: null # along which a stack's matrices lie; by default the first, or the last of a .mat file
  shuffle: false # true takes a stack in an order drawn from the seed
  decimal: null # these three answer what a table leaves open
  index: null
  header: null
m: null # both follow from the file
n: null
