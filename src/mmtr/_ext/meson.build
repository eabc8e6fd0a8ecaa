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

fs = import('fs')
headers = []
foreach header : ['_blas.pxd', '_group.pxd', '_modes.pxd', '_runtime.pxd']
  headers += fs.copyfile(header)
endforeach

foreach kernel : ['_estep', '_group_lasso', '_lasso', '_project', '_whiten']
  py.extension_module(
    kernel,
    [kernel + '.pyx', headers],
    c_args: exact,
    cython_args: directives + ['-I', meson.project_source_root() / 'src'],
    install: true,
    subdir: 'mmtr/_ext',
  )
  py.install_sources(kernel + '.pyi', subdir: 'mmtr/_ext')
endforeach
py.install_sources('__init__.py', subdir: 'mmtr/_ext')
