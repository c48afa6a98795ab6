// A bearing block 8 cm long, in metres: a foot with two bolt holes, a web with three windows, and a boss with a bore.
SetFactory("OpenCASCADE");
mm = 0.001;

Point(1) = {-27*mm, -4*mm, 4*mm}; Point(2) = {27*mm, -4*mm, 4*mm};
Point(3) = {22*mm, -4*mm, 30*mm}; Point(4) = {0, -4*mm, 44*mm}; Point(5) = {-22*mm, -4*mm, 30*mm};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 5}; Line(5) = {5, 1};
Curve Loop(1) = {1:5};
Plane Surface(1) = {1};
Extrude{0, 8*mm, 0}{Surface{1};}
Box(2) = {-40*mm, -12*mm, 0, 80*mm, 24*mm, 7*mm};
Cylinder(3) = {0, -10*mm, 41*mm, 0, 20*mm, 0, 13*mm};
BooleanUnion(4) = {Volume{1}; Delete;}{Volume{2, 3}; Delete;};

Cylinder(5) = {0, -20*mm, 41*mm, 0, 40*mm, 0, 7.5*mm};
For i In {0:2}
  Cylinder(6 + i) = {14.5*(i - 1)*mm, -20*mm, 17*mm, 0, 40*mm, 0, 5.5*mm};
EndFor
Cylinder(9) = {-33.5*mm, 0, -mm, 0, 0, 9*mm, 3.5*mm};
Cylinder(10) = {33.5*mm, 0, -mm, 0, 0, 9*mm, 3.5*mm};
BooleanDifference(11) = {Volume{4}; Delete;}{Volume{5:10}; Delete;};

e = 0.1*mm;
Physical Volume("block") = {11};
Physical Surface("foot") = Surface In BoundingBox{-1, -1, -e, 1, 1, e};
Physical Surface("bore") = Surface In BoundingBox{-8*mm, -1, 33*mm, 8*mm, 1, 49*mm};

Mesh.MeshSizeFromCurvature = 9;
