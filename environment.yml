# For conda users: conda env create -f environment.yml
# It has the pins that `make` installs, and a test checks that they agree.
name: qpm
channels:
  - conda-forge
dependencies:
  - python>=3.11,<3.15  # the pins have no wheels for a later one
  - pip
  - pip:
      - -c constraints.txt
      - click==8.5.1
      - distributed==2026.11.0
      - furo==2025.12.19
      - h5py==3.16.0
      - hatchling==1.33.0
      - hypothesis==6.177.1
      - ipykernel==7.4.0
      - ipython==9.19.1
      - ipywidgets==8.1.9
      - jinja2==3.1.6
      - joblib==1.6.0
      - jupyter-client==8.10.0
      - jupyterlab==4.7.0
      - latex2mathml==3.81.1
      - matplotlib==3.11.2
      - mistune==3.4.0
      - mypy==2.5.0
      - myst-parser==5.2.1
      - nbconvert==7.17.2
      - nbformat==5.11.1
      - nbval==0.11.0
      - numpy==2.4.6
      - packaging==26.4
      - papermill==2.7.0
      - pillow==13.0.0
      - playwright==1.66.1
      - psutil==7.2.2
      - pygments==2.21.0
      - pytest==9.2.0
      - pytest-xdist==3.9.0
      - python-flint==0.9.0
      - pyyaml==6.0.5
      - ruff==0.17.8
      - scikit-fem==12.0.2
      - scipy==1.17.1
      - scipy-stubs==1.17.1.5
      - sphinx==9.0.4
      - threadpoolctl==3.8.0
      - tqdm==4.70.2
      - -e .
