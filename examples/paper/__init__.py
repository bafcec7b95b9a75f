"""The figures and studies of Riva-Palacio, Lijoi and Leisen. Run each as `python -m examples.paper.NAME`."""
