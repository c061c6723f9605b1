slicerMacroBuildScriptedModule(
  NAME LongitudinalSSR
  SCRIPTS
    LongitudinalSSR.py
    LongitudinalSSRLib/__init__.py
    LongitudinalSSRLib/input_section.py
    LongitudinalSSRLib/loading.py
    LongitudinalSSRLib/logic.py
    LongitudinalSSRLib/probe.py
    LongitudinalSSRLib/result_section.py
    LongitudinalSSRLib/ssr_nodes.py
  RESOURCES
    Resources/Icons/LongitudinalSSR.png
    Resources/UI/LongitudinalSSR.ui
    Resources/UI/LongitudinalSSRResult.ui
  WITH_GENERIC_TESTS
  )

if(BUILD_TESTING)
  slicer_add_python_unittest(SCRIPT LongitudinalSSR.py)
endif()
