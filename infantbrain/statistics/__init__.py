"""Growth curves and tests by region. Private: the public interface is `infantbrain.__all__`."""
