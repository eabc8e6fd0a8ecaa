project(
  'mmtr',
  'c', 'cython',
  version: '0.3.0',
  license: 'MIT',
  meson_version: '>=1.3.0',
  default_options: ['buildtype=release'],
)

py = import('python').find_installation(pure: false)

install_subdir(
  'src/mmtr',
  install_dir: py.get_install_dir(),
  exclude_directories: ['_ext'],
  install_tag: 'python-runtime',
)
subdir('src/mmtr/_ext')
