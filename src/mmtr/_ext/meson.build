checked = get_option('boundscheck') ? 'True' : 'False'
directives = [
  '-Xlanguage_level=3',
  '-Xboundscheck=' + checked,
  '-Xinitializedcheck=' + checked,
  '-Xwraparound=False',
  '-Xcdivision=True',
]

fs = import('fs')
headers = []
foreach header : ['_blas.pxd', '_group.pxd', '_modes.pxd', '_runtime.pxd']
  headers += fs.copyfile(header)
endforeach

foreach kernel : ['_estep', '_group_lasso', '_lasso', '_project', '_whiten']
  py.extension_module(
    kernel,
    [kernel + '.pyx', headers],
    cython_args: directives + ['-I', meson.project_source_root() / 'src'],
    install: true,
    subdir: 'mmtr/_ext',
  )
  py.install_sources(kernel + '.pyi', subdir: 'mmtr/_ext')
endforeach
py.install_sources('__init__.py', subdir: 'mmtr/_ext')
