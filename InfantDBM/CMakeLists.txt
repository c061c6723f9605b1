slicerMacroBuildScriptedModule(
  NAME InfantDBM
  SCRIPTS
    InfantDBM.py
    InfantDBMLib/__init__.py
    InfantDBMLib/cohort_result_section.py
    InfantDBMLib/cohort_section.py
    InfantDBMLib/curve_nodes.py
    InfantDBMLib/curve_section.py
    InfantDBMLib/dbm_charts.py
    InfantDBMLib/dbm_loading.py
    InfantDBMLib/dbm_nodes.py
    InfantDBMLib/dbm_titles.py
    InfantDBMLib/growth_nodes.py
    InfantDBMLib/logic.py
    InfantDBMLib/pair_parameters.py
    InfantDBMLib/pair_section.py
    InfantDBMLib/pair_views.py
    InfantDBMLib/review_section.py
    InfantDBMLib/sample_cohort.py
    InfantDBMLib/study_scans.py
  RESOURCES
    Resources/Icons/InfantDBM.png
    Resources/UI/InfantDBM.ui
    Resources/UI/InfantDBMCohort.ui
    Resources/UI/InfantDBMCohortResult.ui
    Resources/UI/InfantDBMPair.ui
    Resources/UI/InfantDBMStudy.ui
  WITH_GENERIC_TESTS
  )

if(BUILD_TESTING)
  slicer_add_python_unittest(SCRIPT InfantDBM.py)
endif()
