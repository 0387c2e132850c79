project(
  'scipy-nmls',
  'c',
  'cython',
  version: '0.3.0',
  license: 'BSD-3-Clause',
  meson_version: '>=1.2',
  default_options: ['buildtype=release', 'c_std=c11'],
)

py = import('python').find_installation(pure: false)
cc = meson.get_compiler('c')

numpy_include = run_command(
  py, '-c', 'import numpy; print(numpy.get_include())', check: true,
).stdout().strip()

# No -ffast-math, which removes the tests for NaN, and no fused multiply-add, so that a
# formula rounds as it is written. Windows defines M_PI only on request.
add_project_arguments(
  '-I' + numpy_include,
  '-DNPY_NO_DEPRECATED_API=NPY_1_23_API_VERSION',
  '-D_USE_MATH_DEFINES',
  '-DNMLS_MARGIN=' + (get_option('boundscheck') ? '8' : '0'),
  cc.get_supported_arguments('-ffp-contract=off', '-fno-math-errno', '-fno-trapping-math'),
  language: 'c',
)
add_project_arguments(
  '-I' + meson.project_source_root(),
  '-I' + meson.project_source_root() / 'scipy_nmls/_core/blas',
  '-Xcdivision=True',
  '-Xcpow=True',
  '-Xauto_pickle=False',
  '-Xbinding=False',
  '-Xemit_code_comments=False',
  '-Xfreethreading_compatible=True',
  language: 'cython',
)

# pyproject.toml asks for -O2, which builds sooner than -O3. GCC then vectorises few loops
# unless told to, and in so large a unit it would stop inlining before it reached the inner ones.
# The warning alone would take it five seconds.
gcc_flags = []
if cc.get_id() == 'gcc'
  gcc_flags += ['-ftree-vectorize', '-fvect-cost-model=dynamic']
  gcc_flags += ['--param=inline-unit-growth=200', '--param=max-inline-insns-single=200']
  gcc_flags += '-Wno-misleading-indentation'
endif

# With GCC and glibc on x86, a kernel gets an AVX2 clone, which the loader picks if the processor
# has it. Both round alike, because the compiler may not reorder a sum. Clang gets no clones: its
# version 14 accepts them, but compiles one that is called above its definition to an empty body.
kernel = '__attribute__((target_clones("avx2", "default"))) void'
trial = f'static @kernel@ f(void); static @kernel@ f(void) {} int main(void) { f(); return 0; }'
is_gnu = cc.get_id() == 'gcc' and cc.has_header_symbol('features.h', '__GLIBC__')
if not (is_gnu and cc.links(trial, args: '-Werror', name: 'AVX2 clones'))
  kernel = 'void'
endif
add_project_arguments('-DNMLS_KERNEL=' + kernel, language: 'c')

# GCC can spread its work on one unit over all cores only at link time. Without the PLT, each of
# the many short calls of memcpy and of Python saves a jump.
if is_gnu and cc.links('int main(void) { return 0; }', args: '-flto=auto', name: 'parallel LTO')
  gcc_flags += ['-flto=auto', '-fno-plt']
endif
add_project_arguments(gcc_flags, language: 'c')
add_project_link_arguments(gcc_flags, language: 'c')

libm = cc.find_library('m', required: false)

foreach folder, name : {'_core': 'extension', 'problems': '_formulas'}
  py.extension_module(
    name,
    'scipy_nmls' / folder / name + '.pyx',
    dependencies: libm,
    subdir: 'scipy_nmls' / folder,
    install: true,
  )
endforeach

not_installed = []
foreach folder : [
  'base', 'blas', 'confirm', 'directions', 'evaluation', 'local', 'modes', 'search', 'solver',
  'state',
]
  not_installed += '_core' / folder
endforeach
foreach package : [
  '', '_checkpoint', '_core', '_fitting', '_inputs', '_intervals', '_jit', '_many', '_run',
  '_workers', 'problems',
]
  not_installed += package / '__pycache__'
endforeach

install_subdir(
  'scipy_nmls',
  install_dir: py.get_install_dir(),
  install_tag: 'python-runtime',
  exclude_files: ['_core/extension.pyx', 'problems/_formulas.pyx'],
  exclude_directories: not_installed,
)
