cmake_minimum_required(VERSION 3.16.3...3.28.0 FATAL_ERROR)

project(InfantBrain)

# example.invalid is a placeholder: see docs/install.md. The catalog's check reads these addresses as
# text, so they cannot use a variable.
set(EXTENSION_HOMEPAGE "https://example.invalid/SlicerInfantBrain")
set(EXTENSION_CATEGORY "Registration")
set(EXTENSION_CONTRIBUTORS "The InfantBrain contributors")
set(EXTENSION_DESCRIPTION "Registration, tissue segmentation and growth measurement for brain MRI from birth to two years. For research use only.")
set(EXTENSION_ICONURL "https://example.invalid/SlicerInfantBrain/InfantBrain.png")
set(EXTENSION_SCREENSHOTURLS "https://example.invalid/SlicerInfantBrain/docs/images/overview.png")
set(EXTENSION_DEPENDS "NA")
set(EXTENSION_LICENSE_FILE ${CMAKE_CURRENT_SOURCE_DIR}/LICENSE)
set(EXTENSION_README_FILE ${CMAKE_CURRENT_SOURCE_DIR}/README.md)

find_package(Slicer REQUIRED)
include(${Slicer_USE_FILE})

# The core is a plain Python package. It is installed beside the modules, with its folders kept.
file(GLOB_RECURSE CORE_SCRIPTS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} CONFIGURE_DEPENDS
  infantbrain/*.py
  )
file(GLOB_RECURSE CORE_RESOURCES RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} CONFIGURE_DEPENDS
  infantbrain/*.html
  infantbrain/*.json
  infantbrain/*.npz
  infantbrain/*.onnx
  infantbrain/*.typed
  )
slicerMacroBuildScriptedModule(
  NAME InfantBrainCore
  SCRIPTS ${CORE_SCRIPTS}
  RESOURCES ${CORE_RESOURCES} LICENSE NOTICE
  )

add_subdirectory(InfantBrainLib)
add_subdirectory(InfantDBM)
add_subdirectory(InfantForestReg)
add_subdirectory(InfantJointSegReg)
add_subdirectory(LongitudinalSSR)
## NEXT_MODULE

include(${Slicer_EXTENSION_GENERATE_CONFIG})
include(${Slicer_EXTENSION_CPACK})
