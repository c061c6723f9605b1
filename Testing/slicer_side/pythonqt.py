"""Slicer's `qt` module, which is PythonQt, imitated over PySide6.

Properties are values, signals are connected by their C++ signature, and a slot gets as many of a
signal's arguments as it names. Where the two differ otherwise, this is the stricter.
"""

import inspect
import types

from PySide6 import QtCore, QtGui, QtUiTools, QtWidgets


def wrap(value):
    if isinstance(value, QtCore.QObject):
        return Proxy(value)
    return [wrap(item) for item in value] if isinstance(value, list) else value


def unwrap(value):
    return value._target if isinstance(value, Proxy) else value


def _calling(function):
    # PythonQt takes no keyword arguments.
    return lambda *arguments: wrap(function(*map(unwrap, arguments)))


def _signals(target):
    meta = target.metaObject()
    methods = map(meta.method, range(meta.methodCount()))
    return [method for method in methods if method.methodType() == QtCore.QMetaMethod.MethodType.Signal]


def _connect(target, signal, slot):
    code = getattr(slot, "__code__", None)
    fixed = code is not None and not code.co_flags & inspect.CO_VARARGS
    wanted = code.co_argcount - inspect.ismethod(slot) if fixed else None

    def deliver(*arguments):
        slot(*map(wrap, arguments[:wanted]))

    # PySide picks among a signal's overloads by the number of arguments that the receiver names.
    receivers = (lambda: deliver(), lambda a: deliver(a), lambda a, b: deliver(a, b))
    getattr(target, bytes(signal.name()).decode()).connect(receivers[signal.parameterCount()])
    return True


class _Signal:
    def __init__(self, target, signal):
        self._target, self._signal = target, signal

    def connect(self, slot):
        return _connect(self._target, self._signal, slot)


class Proxy:
    def __init__(self, target):
        object.__setattr__(self, "_target", target)

    def __eq__(self, other):
        return self._target is unwrap(other)

    def __hash__(self):
        return id(self._target)

    def _property(self, name):
        meta = self._target.metaObject()
        index = meta.indexOfProperty("objectName" if name == "name" else name)
        return meta.property(index) if index >= 0 else None

    def __getattr__(self, name):
        if found := self._property(name):
            return wrap(found.read(self._target))
        if signals := [signal for signal in _signals(self._target) if signal.name() == name.encode()]:
            return _Signal(self._target, max(signals, key=QtCore.QMetaMethod.parameterCount))
        if name.startswith("_") or not callable(method := getattr(self._target, name, None)):
            raise AttributeError(f"{self.className()} has no attribute named {name!r}")
        return _calling(method)

    def __setattr__(self, name, value):
        found = self._property(name)
        if found is None or not found.isWritable():
            raise AttributeError(f"{name!r} is not a writable property of {self.className()}")
        expected = {"QString": str, "int": int, "double": (int, float), "bool": int}.get(
            found.typeName(), object
        )
        if not isinstance(value, expected) or not found.write(self._target, unwrap(value)):
            raise AttributeError(f"The property {name!r} does not accept {value!r}")

    def className(self):
        return self._target.metaObject().className()

    def connect(self, signature, slot):
        wanted = QtCore.QMetaObject.normalizedSignature(signature)
        for signal in _signals(self._target):
            if signal.methodSignature() == wanted:
                return _connect(self._target, signal, slot)
        return False


def wrapped_class(kind):
    """Its instances are proxies. The class has the values of its enums, and its static methods.

    A subclass may override virtual methods, and no more.
    """

    def overriding(method):
        return lambda self, *arguments: method(wrap(self), *map(wrap, arguments))

    class Wrapper(type):
        def __call__(cls, *arguments):
            own = {name: overriding(each) for name, each in vars(cls).items() if inspect.isfunction(each)}
            assert all(hasattr(kind, name) and name != "__init__" for name in own)
            return _calling(type(cls.__name__, (kind,), own) if own else kind)(*arguments)

        def __getattr__(cls, name):
            return getattr(kind, name)

    return Wrapper(kind.__name__, (), {})


def make_qt(custom_widgets=()):
    """A module to install as `qt`. Its QUiLoader also makes the given widget classes."""
    makers = {widget.__name__: widget for widget in custom_widgets}

    class QUiLoader(QtUiTools.QUiLoader):
        def createWidget(self, class_name, parent=None, name=""):
            if class_name not in makers:
                return super().createWidget(class_name, parent, name)
            widget = makers[class_name](parent)
            widget.setObjectName(name)
            return widget

    def find(name):
        if name == "Qt":
            return QtCore.Qt
        homes = [home for home in (QtCore, QtGui, QtWidgets) if name.startswith("Q") and hasattr(home, name)]
        if not homes and name != "QUiLoader":
            raise AttributeError(f"module 'qt' has no attribute {name!r}")
        kind = getattr(homes[0], name) if homes else QUiLoader
        return wrapped_class(kind) if issubclass(kind, QtCore.QObject) else kind

    module = types.ModuleType("qt")
    module.__getattr__ = find
    return module
