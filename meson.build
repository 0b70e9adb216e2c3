project(
  'ldpde', 'c', 'cython',
  license: 'BSD-3-Clause',
  meson_version: '>=1.3',
  default_options: ['buildtype=release', 'c_std=c11'],
)

fs = import('fs')
py = import('python').find_installation(pure: false)
cc = meson.get_compiler('c')
is_msvc = cc.get_argument_syntax() == 'msvc'

libm = cc.find_library('m', required: false)
numpy_include = run_command(
  py, '-c', 'import numpy; print(numpy.get_include())', check: true,
).stdout().strip()
numpy_headers = declare_dependency(compile_args: '-I' + numpy_include)

# An editable install, which builds in build/cp3..., compiles again at each import. That fails if
# its tools were in pip's temporary environment, so refuse before it is made.
is_editable = fs.as_posix(meson.project_build_root()).startswith(
  meson.project_source_root() / 'build' / 'cp3',
)
if is_editable and numpy_include.contains('pip-build-env-')
  error('''An editable install of ldpde needs build tools that stay installed. Run:
    pip install meson-python Cython ninja numpy
    pip install --no-build-isolation -e .''')
endif

checks = get_option('bounds_checks') ? 'True' : 'False'
add_project_arguments(
  '-X', 'boundscheck=@0@,initializedcheck=@0@,wraparound=False,cdivision=True'.format(checks),
  '-I', meson.project_source_root(),
  language: 'cython',
)
if not is_msvc
  # A sum is fused only where the source says so, and so gives the same bits on every processor.
  add_project_arguments('-ffp-contract=off', language: 'c')
endif

# The hot loops, once for each instruction set; dispatch.c chooses among them at import.
builds = {'portable': []}
if host_machine.cpu_family() == 'x86_64'
  builds += {
    'avx2': ['-DFOR_AVX2', is_msvc ? '/arch:AVX2' : ['-mavx2', '-mfma']],
    'avx512': ['-DFOR_AVX512', is_msvc ? '/arch:AVX512' : ['-mavx512f', '-mfma', '-mpopcnt']],
  }
endif
loops = []
foreach name, flags : builds
  loops += static_library(
    'loops_' + name, 'ldpde/_kernels/loops.c', c_args: flags, gnu_symbol_visibility: 'hidden',
  )
endforeach
kernels = static_library(
  'kernels', 'ldpde/_kernels/dispatch.c',
  c_args: 'avx2' in builds ? ['-DHAVE_X86_KERNELS'] : [],
  link_with: loops,
  gnu_symbol_visibility: 'hidden',
)

# Each .pyx file is an extension module. These are their paths below ldpde/, without the suffix.
extensions = run_command(
  py, '-c', '''
import pathlib, sys
top = pathlib.Path(sys.argv[1])
print(*sorted(path.relative_to(top).with_suffix("").as_posix() for path in top.rglob("*.pyx")))
''', meson.project_source_root() / 'ldpde',
  check: true,
).stdout().split()
foreach path : extensions
  py.extension_module(
    fs.name(path), 'ldpde' / path + '.pyx',
    dependencies: [numpy_headers, libm],
    include_directories: ['ldpde/_kernels', 'ldpde/include'],
    link_with: kernels,
    cython_args: '--shared=ldpde._memoryviews',
    override_options: ['optimization=2'],
    limited_api: '3.11',
    subdir: 'ldpde' / fs.parent(path),
    install: true,
  )
endforeach

# Cython's support code, compiled once instead of into every extension.
py.extension_module(
  '_memoryviews',
  custom_target(
    output: '_memoryviews.c',
    command: [meson.get_compiler('cython').cmd_array(), '-3', '--generate-shared=@OUTPUT@'],
  ),
  override_options: ['optimization=1'],
  limited_api: '3.11',
  subdir: 'ldpde',
  install: true,
)

# All Python files, stubs and public headers; not the sources of the extensions.
build_only = ['_bitgen.pxd']
foreach path : extensions
  build_only += [path + '.pyx', path + '.pxd']
endforeach
install_subdir(
  'ldpde',
  install_dir: py.get_install_dir(),
  exclude_files: build_only,
  exclude_directories: ['_kernels'],
)
