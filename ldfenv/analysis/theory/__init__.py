"""The paper's theory: loads, regions, properties of systems and the optimum."""
