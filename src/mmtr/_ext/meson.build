checked = get_option('boundscheck') ? 'True' : 'False'
directives = [
  '-Xlanguage_level=3',
  '-Xboundscheck=' + checked,
  '-Xinitializedcheck=' + checked,
  '-Xwraparound=False',
  '-Xcdivision=True',
]

# A constant column of X less its centre must be 0, which a fused multiply-add is not.
exact = meson.get_compiler('c').get_supported_arguments('-ffp-contract=off')

py.extension_module(
  '_kernels',
  ['_kernels.pyx', '_small_gemm.c'],
  c_args: exact,
  cython_args: directives + ['-I', meson.project_source_root() / 'src'],
  install: true,
  subdir: 'mmtr/_ext',
)
py.install_sources('__init__.py', '_kernels.pyi', subdir: 'mmtr/_ext')
