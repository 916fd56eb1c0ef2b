# All of the core is linked, so that a symbol missing on a platform shows though no check calls it.
executable(
  'checks',
  files('flushing.c', 'kernels.c', 'loops.c', 'main.c', 'spectra.c', 'tuned.c'),
  c_args: flags,
  include_directories: headers,
  link_whole: core_library,
  dependencies: system_libraries,
  override_options: ['optimization=1'],  # the truths are plain loops, and stay so
)
