cmake_minimum_required(VERSION 3.16.3...3.28.0 FATAL_ERROR)

project(InfantBrain)

# The catalog also wants EXTENSION_HOMEPAGE, EXTENSION_ICONURL and EXTENSION_SCREENSHOTURLS. Pass them
# with -D: they depend on where the repository is published.
set(EXTENSION_CATEGORY "Registration")
set(EXTENSION_CONTRIBUTORS "The InfantBrain contributors")
set(EXTENSION_DESCRIPTION "Registration and growth measurement for brain MRI from birth to two years.")
set(EXTENSION_DEPENDS "NA")

find_package(Slicer REQUIRED)
include(${Slicer_USE_FILE})

# The core is a plain Python package. It is installed beside the modules, with its folders kept.
file(GLOB_RECURSE CORE_SCRIPTS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} CONFIGURE_DEPENDS
  infantbrain/*.py
  )
file(GLOB_RECURSE CORE_RESOURCES RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} CONFIGURE_DEPENDS
  infantbrain/*.html
  infantbrain/*.typed
  )
slicerMacroBuildScriptedModule(
  NAME InfantBrainCore
  SCRIPTS ${CORE_SCRIPTS}
  RESOURCES ${CORE_RESOURCES}
  )

add_subdirectory(InfantBrainLib)
add_subdirectory(InfantDBM)
add_subdirectory(InfantForestReg)
add_subdirectory(InfantJointSegReg)
add_subdirectory(LongitudinalSSR)
## NEXT_MODULE

include(${Slicer_EXTENSION_GENERATE_CONFIG})
include(${Slicer_EXTENSION_CPACK})
