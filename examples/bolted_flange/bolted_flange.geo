// Two pipe flanges with eight M16 bolts, in millimetres: the sector from a bolt's middle to halfway to the next.
SetFactory("OpenCASCADE");
Point(1) = {50, 0, 0}; Point(2) = {110, 0, 0}; Point(3) = {110, 0, 20}; Point(4) = {66, 0, 20};
Point(5) = {66, 0, 28}; Point(6) = {58, 0, 28}; Point(7) = {58, 0, 90}; Point(8) = {50, 0, 90};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Circle(4) = {4, 5, 6};
Line(5) = {6, 7}; Line(6) = {7, 8}; Line(7) = {8, 1};
Curve Loop(1) = {1:7}; Plane Surface(1) = {1};
Extrude{{0, 0, 1}, {0, 0, 0}, Pi/8}{Surface{1};}
Cylinder(2) = {90, 0, -1, 0, 0, 22, 9};
BooleanDifference(3) = {Volume{1}; Delete;}{Volume{2}; Delete;};
lower() = Symmetry{0, 0, 1, 0}{Duplicata{Volume{3};}};

Cylinder(11) = {90, 0, -30, 0, 0, 60, 8, Pi};
Cylinder(12) = {90, 0, 20, 0, 0, 10, 12, Pi};
Cylinder(13) = {90, 0, -30, 0, 0, 10, 12, Pi};
BooleanUnion(14) = {Volume{11}; Delete;}{Volume{12, 13}; Delete;};
Physical Volume("upper") = {3};
Physical Volume("lower") = {lower()};
Physical Volume("bolt") = {14};
